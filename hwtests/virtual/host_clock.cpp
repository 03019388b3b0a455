// Preloaded, this gives a process a wrong wall clock. The file that IDLEHOP_HOST_CLOCK names holds
// the error in nanoseconds, and rewriting it steps the clock.

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/mman.h>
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

extern "C" int clock_gettime(clockid_t clock, timespec *time) noexcept {
    using ClockGettime = int (*)(clockid_t, timespec *);
    static const auto real = reinterpret_cast<ClockGettime>(dlsym(RTLD_NEXT, "clock_gettime"));
    static const auto error = map_error();
    const int status = real(clock, time);
    if (status == 0 && clock == CLOCK_REALTIME && error) {
        const int64_t second = 1'000'000'000;
        const int64_t nanos = time->tv_sec * second + time->tv_nsec + *error;
        time->tv_sec = nanos / second;
        time->tv_nsec = nanos % second;
    }
    return status;
}
