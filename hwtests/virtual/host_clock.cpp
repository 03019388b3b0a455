// Preloaded, this gives a process a wrong wall clock. The file that IDLEHOP_HOST_CLOCK names holds
// the error in nanoseconds, and rewriting it steps the clock.

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <ctime>

static const volatile int64_t *map_error() {
    const char *path = getenv("IDLEHOP_HOST_CLOCK");
    const int file = path ? open(path, O_RDONLY) : -1;
    if (file < 0) return nullptr;
    void *mapped = mmap(nullptr, sizeof(int64_t), PROT_READ, MAP_SHARED, file, 0);
    close(file);
    return mapped == MAP_FAILED ? nullptr : static_cast<int64_t *>(mapped);
}

static const int64_t SECOND = 1'000'000'000;

static int64_t clock_error() {
    static const auto error = map_error();
    return error ? *error : 0;
}

static timespec shifted(const timespec &time, int64_t by) {
    const int64_t nanos = time.tv_sec * SECOND + time.tv_nsec + by;
    return {nanos / SECOND, nanos % SECOND};
}

#define REAL(name) reinterpret_cast<decltype(&name)>(dlsym(RTLD_NEXT, #name))

extern "C" int clock_gettime(clockid_t clock, timespec *time) noexcept {
    static const auto real = REAL(clock_gettime);
    const int status = real(clock, time);
    if (status == 0 && clock == CLOCK_REALTIME) *time = shifted(*time, clock_error());
    return status;
}

extern "C" int gettimeofday(timeval *time, void *) noexcept {
    timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    *time = {now.tv_sec, now.tv_nsec / 1000};
    return 0;
}

// The kernel holds a deadline against the true clock. One on the monotonic clock, which is far
// nearer to zero than any date, needs no change.
extern "C" int pthread_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                      const timespec *deadline) {
    static const auto real = REAL(pthread_cond_timedwait);
    const bool is_date = deadline->tv_sec > 1'000'000'000;
    const timespec by_true_clock = shifted(*deadline, is_date ? -clock_error() : 0);
    return real(condition, mutex, &by_true_clock);
}
