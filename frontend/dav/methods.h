/* What the files of the WebDAV frontend share. A method acts on `request->rest`; "" is the root. */
#pragma once

#include "daemon/namespace/tree.h"
#include "frontend/dav/dav.h"
#include "frontend/dav/xml.h"
#include "frontend/routes.h"

#define XML_TYPE "application/xml; charset=utf-8"
#define XML_START "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n"
#define MULTISTATUS_START XML_START "<D:multistatus xmlns:D=\"DAV:\">\n"
#define MULTISTATUS_END "</D:multistatus>\n"

enum depth {
    DEPTH_0,
    DEPTH_1,
    DEPTH_INFINITY, /* also if there is no header */
    DEPTH_INVALID,
};

/* dav.c. The two that return NULL or false have then replied. */

struct document *dav_read_body(struct request *request, const char *root);
bool dav_find(struct request *request, struct entry *entry);
enum depth dav_depth(const struct request *request);
/* The path in the tree that a URL names. ERROR_REFUSED if it is not under this server's /dav/. */
int dav_path_of(const struct request *request, const char *url, struct buffer *path,
                struct error *error);
/* Appends a <D:href>. */
void dav_add_href(const struct request *request, const char *path, bool folder, struct buffer *out);
/* Appends a <D:propstat>. */
void dav_add_propstat(struct buffer *out, const struct buffer *properties, const char *status);
/* A refusal that names one of the RFC's preconditions. */
void dav_reply_condition(struct request *request, unsigned status, const char *condition,
                         const char *message);

/* guard.c */

/* The If header alone. False if it has replied. Adds the lock tokens in it to `tokens`. */
bool dav_judge_if(struct request *request, struct paths *tokens);
/* If-Match and its like. False if it has replied. */
bool dav_judge_conditions(struct request *request, const struct entry *entry);

/* live.c: the properties that tierd works out itself, all of them in DAV:. */

struct subject {
    const struct request *request;
    const char *path;
    struct entry entry;
};

bool live_is_protected(const char *space, const char *name);
/* Appends the property. False if the subject does not have it. */
bool live_add(const struct subject *subject, const char *name, struct buffer *out);
/* Appends all but those that must be asked for by name. */
void live_add_all(const struct subject *subject, bool names_only, struct buffer *out);
/* Appends a <D:lockdiscovery>: of every lock that covers the subject, or of the one with `token`.
 */
void live_add_locks(const struct subject *subject, const char *token, struct buffer *out);

/* The methods. They run on a pool, with the body collected. */

void dav_propfind(struct request *request);
void dav_proppatch(struct request *request);
void dav_lock(struct request *request);
void dav_unlock(struct request *request);
void dav_mkcol(struct request *request);
void dav_delete(struct request *request);
void dav_transfer(struct request *request); /* COPY and MOVE */
