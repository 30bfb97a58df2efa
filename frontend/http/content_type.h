/* A file's media type, by the end of its name. */
#pragma once

const char *content_type_of(const char *path);
