/* The daemon's JSON routes, and the reading of their replies. */
#pragma once

#include <jansson.h>

#include "cli/ctl/client.h"

/* These return an object that the caller releases, or NULL. */
json_t *api_get(struct client *client, const char *route, const char *path, struct error *error);
/* Takes over `body`. */
json_t *api_post(struct client *client, const char *route, json_t *body, struct error *error);

/* A field that is missing, null or of another type reads as "", 0 or false. */
const char *field_text(const json_t *object, const char *key);
double field_number(const json_t *object, const char *key);
bool field_flag(const json_t *object, const char *key);
bool field_is(const json_t *object, const char *key, const char *text);
/* The first object in `list` whose field is `text`, or NULL. */
const json_t *find_by_field(const json_t *list, const char *key, const char *text);
/* The exact bytes of the object's path, from encoded_path if it has one. The caller frees them. */
char *field_path(const json_t *object);

/* A string, with bytes that are not UTF-8 replaced. */
json_t *api_text(const char *text);
/* An object that names a path as the daemon does. */
json_t *api_path(const char *path);
/* Sets a key, takes over `value`, and returns `object`. */
json_t *api_with(json_t *object, const char *key, json_t *value);
/* Appends to an array, and takes over `value`. */
void api_append(json_t *array, json_t *value);

enum depth {
    ONE_LEVEL,
    ALL_LEVELS,
};

/* Returns 0 to go on, 1 to stop, or -1. */
typedef int entry_visitor(void *context, json_t *entry, bool is_folder, struct error *error);

/* Visits what is in a folder, a page at a time; "" is the root. Returns how many, or -1. */
int64_t api_list(struct client *client, const char *folder, enum depth depth, entry_visitor *visit,
                 void *context, struct error *error);
/*
 * Visits the file at `path`, or else what is in that folder. ERROR_NOT_FOUND if it is neither,
 * though the root may be empty.
 */
int api_visit(struct client *client, const char *path, enum depth depth, entry_visitor *visit,
              void *context, struct error *error);
/* The entry of one file. For a folder, the error says that it takes -r. */
json_t *api_stat_file(struct client *client, const char *path, struct error *error);

/* Sleeps between polls: briefly at first, then longer. Start `*pause` at 0. */
void api_wait(double *pause);
