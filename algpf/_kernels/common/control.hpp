// How Python steers a running kernel: its threads, its progress and its cancellation.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <mutex>
#include <stdexcept>
#include <thread>
#include <vector>

namespace algpf {

struct Cancelled : std::runtime_error {
    Cancelled() : std::runtime_error("the job was cancelled") {}
};

struct Control {
    explicit Control(int threads) : threads(std::max(threads, 1)) {}

    // Kernels call this at least every tenth of a second.
    void check() const {
        if (cancelled.load(std::memory_order_relaxed)) throw Cancelled();
    }
    void advance(std::int64_t steps = 1) { done.fetch_add(steps, std::memory_order_relaxed); }

    const int threads;
    std::atomic<bool> cancelled{false};
    std::atomic<std::int64_t> done{0};
};

// Calls body(index, thread) for each index below count, and rethrows the first exception.
template <class Body>
void parallel_for(const Control& control, std::size_t count, Body&& body) {
    std::atomic<std::size_t> next{0};
    std::exception_ptr failure;
    std::mutex failure_lock;
    auto work = [&](int thread) {
        try {
            for (std::size_t index; (index = next++) < count;) {
                control.check();
                body(index, thread);
            }
        } catch (...) {
            next = count;
            std::lock_guard guard(failure_lock);
            if (!failure) failure = std::current_exception();
        }
    };
    std::vector<std::thread> others;
    try {
        for (int thread = 1; thread < control.threads && std::size_t(thread) < count; ++thread)
            others.emplace_back(work, thread);
    } catch (const std::exception&) {
        // The system refused a thread. Those that did start take its share.
    }
    work(0);
    for (auto& other : others) other.join();
    if (failure) std::rethrow_exception(failure);
}

}  // namespace algpf
