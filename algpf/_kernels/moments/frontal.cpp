#include "moments/frontal.hpp"

#include <algorithm>
#include <cmath>
#include <queue>
#include <utility>

namespace algpf::moments {
namespace {

constexpr std::size_t small_front = 16;  // below this, a front's overhead exceeds its arithmetic

struct Node {
    Indices pivots, rest, elements, children;
    bool merged = false;

    std::size_t size() const { return pivots.size() + rest.size(); }
};

void append(Indices& to, const Indices& more) { to.insert(to.end(), more.begin(), more.end()); }

// Makes a node a child, or takes over its work where that adds little.
void adopt(Node& parent, int number, Node& child) {
    const std::size_t joint = parent.size() + child.pivots.size();
    if (joint > small_front && joint > 1.15 * child.size())
        return parent.children.push_back(number);
    append(parent.pivots, child.pivots);
    append(parent.elements, child.elements);
    append(parent.children, child.children);
    child.merged = true;
}

std::vector<Node> eliminate(int size, std::vector<Indices> sets) {
    const int given = int(sets.size());
    std::vector<Indices> holders(size);
    Indices degree(size, 1), seen(size, -1);
    for (int k = 0; k < given; ++k)
        for (int column : sets[k]) {
            holders[column].push_back(k);
            degree[column] = std::max(degree[column], int(sets[k].size()));
        }
    // Each key is a lower bound on the size of the column's front, checked when it comes up.
    std::priority_queue<std::pair<int, int>, std::vector<std::pair<int, int>>, std::greater<>> heap;
    for (int column = 0; column < size; ++column) heap.emplace(degree[column], column);
    std::vector<Node> nodes;
    std::vector<bool> done(size), absorbed(given);
    Indices members, looked_at(given, -1);
    for (int visit = 0; !heap.empty(); ++visit) {
        const auto [key, column] = heap.top();
        heap.pop();
        if (done[column]) continue;
        members = {column};
        seen[column] = visit;
        for (int k : holders[column])
            for (int other : sets[k])
                if (std::exchange(seen[other], visit) != visit) members.push_back(other);
        if (int(members.size()) > key) {
            heap.emplace(int(members.size()), column);
            continue;
        }
        Node node;
        Indices inside;
        for (int member : members) {
            for (int k : holders[member]) {
                if (std::exchange(looked_at[k], visit) == visit) continue;
                absorbed[k] = std::ranges::all_of(sets[k], [&](int c) { return seen[c] == visit; });
                if (absorbed[k]) inside.push_back(k);
            }
            std::erase_if(holders[member], [&](int k) { return absorbed[k]; });
            done[member] = holders[member].empty();
            (done[member] ? node.pivots : node.rest).push_back(member);
            if (!done[member]) holders[member].push_back(int(sets.size()));
        }
        sets.push_back(node.rest);
        absorbed.push_back(false);
        looked_at.push_back(-1);
        for (int k : inside) {
            if (k < given) node.elements.push_back(k);
            else adopt(node, k - given, nodes[k - given]);
        }
        nodes.push_back(std::move(node));
    }
    return nodes;
}

// Eliminates `count` pivots of one sign from the top of a matrix with `rows` rows left. Their
// diagonal is raised by the share `shift` of their sizes, or by as much more as rounding requires.
void eliminate_pivots(double* top, int stride, int rows, int count, double sign, double shift,
                      const int* columns, const Vector& sizes, const Lapack& lapack, Vector& copy) {
    if (count == 0) return;
    copy.resize(std::size_t(count) * count);
    for (std::size_t j = 0; j < std::size_t(count); ++j)
        std::copy_n(top + j * stride, count, &copy[j * count]);
    for (int failed = 1; failed; shift *= 10) {
        if (shift > (sign > 0 ? 2e-4 : 2e11)) throw NotDefinite();
        for (std::size_t j = 0; j < std::size_t(count); ++j) {
            for (int i = int(j); i < count; ++i) top[j * stride + i] = sign * copy[j * count + i];
            top[j * stride + j] += shift * sizes[columns[j]];
        }
        lapack.potrf("L", &count, top, &stride, &failed);
    }
    const int rest = rows - count;
    const double one = 1, opposite = -sign;
    if (rest == 0) return;
    lapack.trsm("R", "L", "T", "N", &rest, &count, &one, top, &stride, top + count, &stride);
    lapack.syrk("L", "N", &rest, &count, &opposite, top + count, &stride, &one,
                top + std::size_t(count) * stride + count, &stride);
}

// Four sums at once, which the compiler may not arrange by itself.
double dot(const double* a, const double* b, int count) {
    double sums[4] = {};
    int k = 0;
    for (; k + 4 <= count; k += 4)
        for (int lane = 0; lane < 4; ++lane) sums[lane] += a[k + lane] * b[k + lane];
    for (; k < count; ++k) sums[0] += a[k] * b[k];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

}  // namespace

std::vector<Front> analyse(int size, const std::vector<Indices>& elements, int equalities) {
    const std::vector<Node> nodes = eliminate(size, elements);
    std::vector<Front> fronts;
    std::vector<Indices> waiting;  // the multipliers that each front passes on
    Indices number(nodes.size());
    std::vector<bool> done(size);
    for (std::size_t k = 0; k < nodes.size(); ++k) {
        const Node& node = nodes[k];
        if (node.merged) continue;
        Front front{node.pivots, 0, 0, node.elements, {}};
        Indices present, later;
        for (int column : node.pivots) done[column] = true;
        for (int element : node.elements)
            if (element < equalities) present.push_back(size + element);
        for (int child : node.children) {
            front.children.push_back(number[child]);
            append(present, waiting[number[child]]);
        }
        for (int column : present) {
            const bool ready = std::ranges::all_of(elements[column - size],
                                                   [&](int c) { return bool(done[c]); });
            (ready ? front.columns : later).push_back(column);
        }
        front.pivots = int(front.columns.size());
        front.multipliers = front.pivots - int(node.pivots.size());
        append(front.columns, node.rest);
        append(front.columns, later);
        number[k] = int(fronts.size());
        fronts.push_back(std::move(front));
        waiting.push_back(std::move(later));
    }
    return fronts;
}

Factor::Factor(const std::vector<Front>& fronts, const Assemble& assemble, const Vector& sizes,
               double shift, double give, const Lapack& lapack)
    : fronts_(fronts) {
    std::size_t total = 0;
    for (const Front& front : fronts) total += front.columns.size() * front.pivots;
    panels_.reserve(total);
    std::vector<Vector> updates(fronts.size());
    Indices place(sizes.size()), places;
    Vector matrix, copy;
    for (std::size_t k = 0; k < fronts.size(); ++k) {
        const Front& front = fronts[k];
        const int side = int(front.columns.size()), first = front.pivots - front.multipliers;
        const std::size_t stride = side, rest = side - front.pivots;
        matrix.assign(stride * stride, 0);
        for (int i = 0; i < side; ++i) place[front.columns[i]] = i;
        const Triangle triangle{matrix.data(), stride, place.data()};
        assemble(front, triangle);
        for (int child : front.children) {
            const Vector update = std::move(updates[child]);
            places.clear();
            for (std::size_t i = fronts[child].pivots; i < fronts[child].columns.size(); ++i)
                places.push_back(place[fronts[child].columns[i]]);
            const double* value = update.data();
            for (std::size_t j = 0; j < places.size(); ++j)
                for (std::size_t i = j; i < places.size(); ++i)
                    triangle.add(places[i], places[j], *value++);
        }
        const int* columns = front.columns.data();
        eliminate_pivots(matrix.data(), side, side, first, 1, shift, columns, sizes, lapack, copy);
        if (front.multipliers)
            eliminate_pivots(&matrix[first * (stride + 1)], side, side - first, front.multipliers,
                             -1, give, columns + first, sizes, lapack, copy);
        panels_.insert(panels_.end(), matrix.data(), matrix.data() + front.pivots * stride);
        updates[k].reserve(rest * (rest + 1) / 2);
        for (std::size_t j = front.pivots; j < stride; ++j)
            updates[k].insert(updates[k].end(), &matrix[j * stride + j],
                              matrix.data() + (j + 1) * stride);
    }
}

void Factor::solve(Vector& x) const {
    // A column of the factor is stored as that of L, with its part below the pivot block times
    // the block's sign.
    Vector part;
    const auto gather = [&](const Front& front) {
        part.resize(front.columns.size());
        for (std::size_t i = 0; i < part.size(); ++i) part[i] = x[front.columns[i]];
        return int(part.size());
    };
    const double* column = panels_.data();
    for (const Front& front : fronts_) {
        const int side = gather(front), first = front.pivots - front.multipliers;
        for (int j = 0; j < front.pivots; ++j, column += side) {
            const double value = part[j] /= column[j], below = j < first ? value : -value;
            for (int i = j + 1; i < front.pivots; ++i) part[i] -= value * column[i];
            for (int i = front.pivots; i < side; ++i) part[i] -= below * column[i];
        }
        for (int i = 0; i < side; ++i) x[front.columns[i]] = part[i];
    }
    for (auto front = fronts_.rbegin(); front != fronts_.rend(); ++front) {
        const int side = gather(*front), pivots = front->pivots;
        for (int j = pivots - 1; j >= 0; --j) {
            column -= side;
            double value = part[j] - dot(column + pivots, part.data() + pivots, side - pivots);
            if (j >= pivots - front->multipliers) value = -value;
            value -= dot(column + j + 1, part.data() + j + 1, pivots - j - 1);
            x[front->columns[j]] = part[j] = value / column[j];
        }
    }
}

}  // namespace algpf::moments
