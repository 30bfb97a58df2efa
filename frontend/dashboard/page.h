/* The dashboard: one page, which reads and commands the daemon through the HTTP API. */
#pragma once

#include "frontend/http/request.h"

void route_dashboard(struct request *request);
