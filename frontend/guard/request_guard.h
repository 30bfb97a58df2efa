/* A request's conditions and lock tokens, as a guard for the namespace to judge. */
#pragma once

#include "daemon/namespace/guard.h"
#include "frontend/guard/file_headers.h"
#include "frontend/guard/if_header.h"

#define XML_TYPE "application/xml; charset=utf-8"
#define XML_START "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n"

/* It points into itself, so it stays where it was filled in. */
struct request_guard {
    struct guard guard;
    const struct request *request;
    struct if_header header;
};

/* ERROR_INVALID if the If header is malformed. Free the guard in either case. */
int request_guard_read(struct request_guard *guard, const struct request *request,
                       struct error *error);
void request_guard_free(struct request_guard *guard);

/* reply_error(), but a WebDAV client learns of a lock in the form that it expects. */
void reply_refusal(struct request *request, const struct error *error);
/* A refusal that names one of the preconditions of RFC 4918. */
void reply_dav_condition(struct request *request, unsigned status, const char *condition,
                         const char *message);
