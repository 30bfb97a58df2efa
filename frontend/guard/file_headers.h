/* Between a request's headers and a file. */
#pragma once

#include "frontend/http/conditions.h"
#include "frontend/http/request.h"

struct conditions request_conditions(const struct request *request);
/* ETag, Last-Modified, and the file's tier and checksum. */
void reply_validators(struct request *request, const struct file *file);
