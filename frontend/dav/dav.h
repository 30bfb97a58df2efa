/* WebDAV, classes 1 and 2 (RFC 4918), over the whole tree. docs/webdav.md describes it. */
#pragma once

#include "frontend/http/request.h"

/* True under /dav/, and for OPTIONS on the server's root, without which Windows mounts nothing. */
bool dav_takes(const struct request *request);
void dav_handle(struct request *request);
