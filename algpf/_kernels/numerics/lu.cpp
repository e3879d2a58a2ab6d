#include "numerics/lu.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace algpf::numerics {
namespace {

// A pivot is at least this share of its row's largest entry when it is chosen. It is kept until it
// has shrunk to the second share, which costs seven digits that Newton's method wins back.
constexpr double chosen_share = 0.1, kept_share = 1e-7;
// More candidates hardly lessen the fill of a network's Jacobian.
constexpr int rows_searched = 2;

struct Entry {
    int column;
    double value;
};

// The rows that are still to be eliminated, in a list for each length.
class Lengths {
  public:
    explicit Lengths(int size) : heads(size + 1, -1), next(size), previous(size) {}

    void insert(int row, int length) {
        next[row] = heads[length], previous[row] = -1;
        if (next[row] >= 0) previous[next[row]] = row;
        heads[length] = row;
        least = std::min(least, length);
    }
    void remove(int row, int length) {
        (previous[row] < 0 ? heads[length] : next[previous[row]]) = next[row];
        if (next[row] >= 0) previous[next[row]] = previous[row];
    }
    int shortest() {
        while (heads[least] < 0) ++least;
        return heads[least];
    }
    int after(int row) const { return next[row]; }

  private:
    std::vector<int> heads, next, previous;
    int least = 0;
};

int parity(std::vector<int> order) {
    int sign = 1;
    for (int k = 0; k < int(order.size()); ++k)
        for (; order[k] != k; sign = -sign) std::swap(order[k], order[order[k]]);
    return sign;
}

}  // namespace

std::shared_ptr<const Plan> analyse(const Pattern& pattern, const double* values,
                                    const std::vector<int>& fixed) {
    const int size = pattern.height;
    std::vector<int> position(pattern.width, -1), counts(pattern.width), marks(pattern.width, -1);
    for (int column : fixed) position[column] = size;
    std::vector<std::vector<Entry>> rows(size);
    std::vector<std::vector<int>> columns(pattern.width), eliminated(size);
    Lengths lengths(size);
    for (int i = 0; i < size; ++i) {
        rows[i].reserve(2 * (pattern.starts[i + 1] - pattern.starts[i]));
        for (int e = pattern.starts[i]; e < pattern.starts[i + 1]; ++e) {
            const int j = pattern.columns[e];
            if (position[j] >= 0) continue;
            rows[i].push_back({j, values[e]});
            if (!counts[j]++) columns[j].reserve(16);
            columns[j].push_back(i);
        }
        lengths.insert(i, int(rows[i].size()));
    }

    auto plan = std::make_shared<Plan>();
    plan->fixed = fixed, plan->place.resize(size);
    std::vector<char> done(size), met;
    for (int k = 0; k < size; ++k) {
        int p = -1, place = 0, fewest = INT32_MAX;
        double best_share = 0;
        int i = lengths.shortest();
        for (int tried = 0; i >= 0 && tried < rows_searched; ++tried, i = lengths.after(i)) {
            double largest = 0;
            for (const Entry& entry : rows[i]) largest = std::max(largest, std::abs(entry.value));
            if (!(largest > 0) || std::isinf(largest)) return nullptr;
            for (int e = 0; e < int(rows[i].size()); ++e) {
                const double share = std::abs(rows[i][e].value) / largest;
                const int count = counts[rows[i][e].column];
                if (share >= chosen_share &&
                    (count < fewest || (count == fewest && share > best_share)))
                    p = i, place = e, fewest = count, best_share = share;
            }
        }
        std::vector<Entry>& pivots = rows[p];
        const auto [q, pivot] = pivots[place];
        lengths.remove(p, int(pivots.size()));
        pivots[place] = pivots.back(), pivots.pop_back();
        done[p] = true, position[q] = plan->place[p] = k;
        plan->row.push_back(p), plan->column.push_back(q);
        for (int e = 0; e < int(pivots.size()); ++e)
            marks[pivots[e].column] = e, --counts[pivots[e].column];

        for (int other : columns[q]) {
            if (done[other]) continue;
            std::vector<Entry>& row = rows[other];
            lengths.remove(other, int(row.size()));
            auto at =
                std::find_if(row.begin(), row.end(), [q = q](Entry x) { return x.column == q; });
            const double multiplier = at->value / pivot;
            *at = row.back(), row.pop_back();
            met.assign(pivots.size(), false);
            for (Entry& entry : row)
                if (const int e = marks[entry.column]; e >= 0)
                    entry.value -= multiplier * pivots[e].value, met[e] = true;
            for (int e = 0; e < int(pivots.size()); ++e) {
                if (met[e]) continue;
                const int j = pivots[e].column;
                row.push_back({j, -multiplier * pivots[e].value});
                columns[j].push_back(other), ++counts[j];
            }
            if (eliminated[other].empty()) eliminated[other].reserve(8);
            eliminated[other].push_back(k);
            lengths.insert(other, int(row.size()));
        }
        for (const Entry& entry : pivots) marks[entry.column] = -1;
    }

    for (int i : plan->row) {
        Pattern &l = plan->lower, &u = plan->upper;
        l.columns.insert(l.columns.end(), eliminated[i].begin(), eliminated[i].end());
        for (const Entry& entry : rows[i]) u.columns.push_back(position[entry.column]);
        l.starts.push_back(int(l.columns.size())), u.starts.push_back(int(u.columns.size()));
    }
    for (int j : pattern.columns) plan->targets.push_back(position[j]);
    std::erase(position, size);
    plan->sign = parity(plan->row) * parity(position);
    return plan;
}

bool LU::factor(const Pattern& pattern, const double* values) {
    const Pattern &l = plan->lower, &u = plan->upper;
    lower.resize(l.columns.size()), upper.resize(u.columns.size());
    reciprocals.resize(pattern.height);
    std::vector<double> work(pattern.height + 1);
    for (int k = 0; k < size(); ++k) {
        const int i = plan->row[k];
        for (int e = pattern.starts[i]; e < pattern.starts[i + 1]; ++e)
            work[plan->targets[e]] = values[e];
        for (int e = l.starts[k]; e < l.starts[k + 1]; ++e) {
            const int j = l.columns[e];
            const double multiplier = lower[e] = work[j] * reciprocals[j];
            work[j] = 0;
            for (int f = u.starts[j]; f < u.starts[j + 1]; ++f)
                work[u.columns[f]] -= multiplier * upper[f];
        }
        double largest = 0;
        for (int e = u.starts[k]; e < u.starts[k + 1]; ++e) {
            largest = std::max(largest, std::abs(upper[e] = work[u.columns[e]]));
            work[u.columns[e]] = 0;
        }
        reciprocals[k] = 1 / work[k];
        if (!(std::abs(work[k]) > kept_share * largest) || !std::isnormal(reciprocals[k]))
            return false;
        work[k] = 0;
    }
    return true;
}

int LU::sign() const {
    return std::ranges::count_if(reciprocals, [](double x) { return x < 0; }) % 2 ? -plan->sign
                                                                                  : plan->sign;
}

}  // namespace algpf::numerics
