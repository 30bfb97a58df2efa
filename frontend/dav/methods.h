/* What the files of the WebDAV frontend share. A method acts on `request->rest`; "" is the root. */
#pragma once

#include "daemon/namespace/tree.h"
#include "frontend/dav/xml.h"
#include "frontend/guard/dav_urls.h"
#include "frontend/guard/request_guard.h"

/* Windows sets a file's time by this property, which is therefore a live one here. */
#define WINDOWS_SPACE "urn:schemas-microsoft-com:"
#define WINDOWS_MTIME "Win32LastModifiedTime"

#define MULTISTATUS_START XML_START "<D:multistatus xmlns:D=\"DAV:\">\n"
#define MULTISTATUS_END "</D:multistatus>\n"

enum depth {
    DEPTH_0,
    DEPTH_1,
    DEPTH_INFINITY, /* also if there is no header */
    DEPTH_INVALID,
};

/* dav.c */

/* tree_look() for what WebDAV shows: regular files and folders. */
bool dav_look(struct store *store, const char *path, struct inode *inode);
/* These two have replied if they return false or NULL. */
bool dav_find(struct request *request, struct inode *inode);
struct document *dav_read_body(struct request *request, const char *root);
enum depth dav_depth(const struct request *request);
/* Appends a <D:propstat>. */
void dav_add_propstat(struct buffer *out, const struct buffer *properties, const char *status);

/* live.c: the properties that tierd works out itself. */

struct subject {
    const struct request *request;
    const char *path;
    struct inode inode;
};

bool live_is_windows_mtime(const char *space, const char *name);
bool live_is_protected(const char *space, const char *name);
/* Appends the property. False if the subject does not have it. */
bool live_add(const struct subject *subject, const char *space, const char *name,
              struct buffer *out);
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
