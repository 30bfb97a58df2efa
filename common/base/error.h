/*
 * Errors that reach a person. A function that can fail takes a `struct error *` last and returns
 * -1, false or NULL. The message names the cause and, where there is one, the remedy; each layer
 * on the way up may put its own context in front.
 */
#pragma once

enum error_code {
    ERROR_NONE,
    ERROR_INVALID,   /* bad input, usage or config */
    ERROR_NOT_FOUND, /* no such file, on a tier that answered */
    ERROR_EXISTS,    /* something else is in the way */
    ERROR_CHANGED,   /* the file is no longer the version that was expected */
    ERROR_BUSY,      /* in use; the same call may work later */
    ERROR_REFUSED,   /* cannot be done faithfully: a privilege, a hard link, a name */
    ERROR_NO_SPACE,
    ERROR_OFFLINE, /* the tier does not answer, or has lost its marker */
    ERROR_CORRUPT,
    ERROR_IO,
    ERROR_LOCKED, /* by a WebDAV client, whose token was not given */
    /* The volume is read-only, or was not waited for. In that case a change may yet take effect. */
    ERROR_UNAVAILABLE,
};

struct error {
    enum error_code code;
    char message[1024];
    int number; /* the errno that stands for it, or zero where only the code is known */
};

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

void error_format(struct error *error, enum error_code code, const char *format, ...)
    PRINTF_LIKE(3);
void error_format_errno(struct error *error, const char *format, ...) PRINTF_LIKE(2);
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* Gives the three macros below a value that compilers can see through and callers may ignore. */
static inline int error_failed(void)
{
    return -1;
}

/* Sets the code and message, and yields -1. */
#define error_set(...) (error_format(__VA_ARGS__), error_failed())
/* The same with the code taken from errno, and errno's text after the message. */
#define error_errno(...) (error_format_errno(__VA_ARGS__), error_failed())
/* error_set() for a refusal that POSIX has a number for. */
#define error_posix(error, code, errno_value, ...) \
    (error_format(error, code, __VA_ARGS__), (error)->number = (errno_value), error_failed())
/* Puts "context: " before the message, and yields -1. */
#define error_wrap(...) (error_prefix(__VA_ARGS__), error_failed())
