/* WebDAV, classes 1 and 2 (RFC 4918), over the whole tree. docs/webdav.md describes it. */
#pragma once

#include "daemon/namespace/dav_locks.h"
#include "frontend/http/request.h"

bool dav_has_path(const char *path);
void dav_handle(struct request *request);

/*
 * Judges the request's If header, and whether it answers for the locks that a change to `path`
 * would touch. If not, the request has been replied to. Does not block.
 */
bool dav_permits(struct request *request, const char *path, enum reach reach);
