/* What the routes do differently in each role of a cluster. */
#pragma once

#include "frontend/auth/access.h"

/* roles.c. Takes over a request that would go to `usual`, or returns false. */
bool role_diverts(struct request *request, request_step *usual);

/* calls.c. Serves a call from another role, or returns false if the request is none. */
bool call_is_served(struct request *request);

/* relay.c. Passes the request on to the controller; `fallback` runs if that is down. */
void relay_request(struct request *request, request_step *fallback);

/* put.c. A frontend's side of a write, and the controller's. */
void cluster_put(struct request *request);
call_handler put_serve_plan, put_serve_commit;
