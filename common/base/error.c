#include "common/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Joins two parts. If they do not fit, they are cut in the middle, since the cause stands last. */
static void join(struct error *error, const char *context, const char *cause)
{
    char joined[sizeof(error->message)];
    int cause_length = (int)strnlen(cause, sizeof(joined) - 256);
    int room = (int)sizeof(joined) - cause_length - (int)sizeof(": ");

    cause += strlen(cause) - (size_t)cause_length;
    if (snprintf(joined, sizeof(joined), "%.*s: %.*s", room, context, cause_length, cause) > 0)
        memcpy(error->message, joined, sizeof(joined));
}

static enum error_code code_of_errno(int number)
{
    switch (number) {
    case ENOENT:
        return ERROR_NOT_FOUND;
    case EEXIST:
    case EISDIR:
    case ENOTEMPTY:
        return ERROR_EXISTS;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return ERROR_NO_SPACE;
    case EPERM:
    case EACCES:
    case EROFS:
    case ENOTSUP:
    case ENAMETOOLONG:
        return ERROR_REFUSED;
    case EBUSY:
    case EAGAIN:
    case EMFILE:
    case ENFILE:
        return ERROR_BUSY;
    case ENOTCONN:
    case ESTALE:
    case ENODEV:
        return ERROR_OFFLINE;
    default:
        return ERROR_IO;
    }
}

void error_format(struct error *error, enum error_code code, const char *format, ...)
{
    char message[sizeof(error->message)]; /* an argument may be the old message */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    error->code = code;
    error->number = 0;
    memcpy(error->message, message, strlen(message) + 1);
}

void error_format_errno(struct error *error, const char *format, ...)
{
    int number = errno;
    char context[sizeof(error->message)], cause[128];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(context, sizeof(context), format, arguments);
    va_end(arguments);
    error->code = code_of_errno(number);
    error->number = number;
    join(error, context, strerror_r(number, cause, sizeof(cause)));
    errno = number;
}

void error_prefix(struct error *error, const char *format, ...)
{
    char context[sizeof(error->message)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(context, sizeof(context), format, arguments);
    va_end(arguments);
    join(error, context, error->message);
}
