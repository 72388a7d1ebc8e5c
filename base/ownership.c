/* Looks for Auricle's signatures in a file. */
#include "base/internal/ownership.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HEAD_BYTES = 1 << 16 };

bool au_may_replace(const char *path, const char *const *signatures) {
    struct stat info;
    if (lstat(path, &info)) return errno == ENOENT;
    if (!S_ISREG(info.st_mode)) return false;
    char head[HEAD_BYTES];
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return false;
    ssize_t size = read(file, head, sizeof head);
    close(file);
    if (!signatures) return size == 0;
    if (size > 0) {
        for (; *signatures; signatures++) {
            if (!memmem(head, (size_t)size, *signatures, strlen(*signatures))) return false;
        }
    }
    return size >= 0;
}
