/*
 * The router. Below it the folders are layers, lowest first: http, auth, guard, files, then api,
 * dav and dashboard, then cluster.
 */
#pragma once

#include "frontend/http/request.h"

/* The request's context must have been filled in. */
void routes_handle(struct request *request);
