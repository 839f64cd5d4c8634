// Loaded into PostgreSQL. Each flush of its log first sleeps for the milliseconds that the file
// named by SLOW_DISK holds.
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int fdatasync(int file) {
    long milliseconds = 0;

    FILE *setting = fopen(getenv("SLOW_DISK"), "r");
    if (setting != NULL) {
        if (fscanf(setting, "%ld", &milliseconds) != 1) {
            milliseconds = 0;
        }
        fclose(setting);
    }

    // A signal ends the sleep early.
    struct timespec left = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    while (nanosleep(&left, &left) != 0) {
    }

    return syscall(SYS_fdatasync, file);
}
