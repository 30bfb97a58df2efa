/* Whether a request may go on. Each call that returns false has replied to it. */
#pragma once

#include "frontend/auth/context.h"

/* access.c: clients */

bool access_permits(struct request *request, enum role needed);
/* The same, and the daemon must be ready. */
bool access_admit(struct request *request, enum role needed);
/* What the request's token allows. Without tokens, everyone is an administrator. */
enum role access_role(const struct request *request);
/* Adds a 401's headers. A browser answers Basic with its prompt, which hides the sign-in page. */
void access_challenge(struct request *request, bool with_basic);
/* Appends how this client reaches the server, without a slash at the end. */
void access_base_url(const struct request *request, struct buffer *url);

/* peers.c: the other roles of a cluster */

/* Sets `request->from_peer`. */
void peers_identify(struct request *request);
bool peers_require(struct request *request);
/* False if a peer signed the head but not the body that has been collected. */
bool peers_check_body(struct request *request);
/* Has the body collected and checked, before the step that the request is deferred to. */
void peers_collect(struct request *request, size_t most);
/* Appends the headers that are passed on, and signed: name, NUL, value, NUL. */
void peers_copy_conditions(const struct request *request, struct buffer *headers);
