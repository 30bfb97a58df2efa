/* The dashboard: one page, which reads and commands the daemon through the HTTP API. */
#pragma once

#include "frontend/http/request.h"

/*
 * True if a browser is opening the page. It needs no token for that: the page holds no figures, and
 * asks for a token itself. The status is 401 all the same.
 */
bool dashboard_is_for_browser(const struct request *request);
void route_dashboard(struct request *request);
