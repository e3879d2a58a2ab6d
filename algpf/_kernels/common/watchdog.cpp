#include "common/watchdog.hpp"

#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdio>
#include <system_error>
#include <thread>

namespace algpf {
namespace {

constexpr double interrupt_grace = 0.5, limit_grace = 2.0;

std::atomic<bool> interrupted{false};
std::atomic<double> deadline{0}, memory_limit{0};
void (*python_handler)(int) = nullptr;

double now() {
    using namespace std::chrono;
    return duration<double>(steady_clock::now().time_since_epoch()).count();
}

void on_interrupt(int signal) {
    interrupted = true;
    python_handler(signal);
}

[[noreturn]] void leave(const char* message, int status) {
    std::fprintf(stderr, "%s%s", isatty(STDERR_FILENO) ? "\r\033[K" : "", message);
    _exit(status);
}

void watch() {
    double calm = now(), within_memory = now();
    for (;;) {
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
        if (!interrupted) calm = now();
        if (memory_limit <= 0 || resident_bytes() <= memory_limit) within_memory = now();
        if (now() - calm > interrupt_grace) leave("", 130);
        if (deadline > 0 && now() > deadline + limit_grace)
            leave("Stopped at the time limit. Raise --timeout.\n", 3);
        if (now() - within_memory > interrupt_grace)
            leave("Stopped at the memory limit. Raise --max-memory.\n", 3);
    }
}

}  // namespace

double resident_bytes() {
#if defined(__linux__)
    long total = 0, resident = 0;
    if (std::FILE* file = std::fopen("/proc/self/statm", "r")) {
        if (std::fscanf(file, "%ld %ld", &total, &resident) != 2) resident = 0;
        std::fclose(file);
    }
    return double(resident) * double(sysconf(_SC_PAGESIZE));
#else
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return double(usage.ru_maxrss);
#endif
}

void watch_interrupt() {
    struct sigaction action {};
    sigaction(SIGINT, nullptr, &action);
    if (action.sa_handler == on_interrupt) return;
    if (action.sa_handler != SIG_IGN && action.sa_handler != SIG_DFL) {
        python_handler = action.sa_handler;
        action.sa_handler = on_interrupt;
        sigaction(SIGINT, &action, nullptr);
    }
    try {
        std::thread(watch).detach();
    } catch (const std::system_error&) {
        // Python still checks the limits and Ctrl-C, though only between calls to FLINT.
    }
}

void watch_limits(double seconds, double bytes) {
    deadline = seconds > 0 ? now() + seconds : 0;
    memory_limit = bytes;
}

}  // namespace algpf
