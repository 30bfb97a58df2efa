/*
 * How URLs under /dav/ map to paths in the tree. This lies below frontend/dav/, since a change by
 * any route can name such URLs in its If header.
 */
#pragma once

#include "frontend/auth/context.h"

bool dav_has_path(const char *url_path);
/* Sets `request->rest` from the request's own URL. ERROR_INVALID if that is no path. */
int dav_take_target(struct request *request, struct error *error);
/* The path that a URL names, as it is spelled there. ERROR_REFUSED if it is not under our /dav/. */
int dav_path_of(const struct request *request, const char *url, struct buffer *path,
                struct error *error);
/* Appends a <D:href>. It spells the request's own path as the request did. */
void dav_add_href(const struct request *request, const char *path, bool folder, struct buffer *out);
