/* Who may do what. Only the tokens' digests are kept, and no error repeats a token. */
#pragma once

#include "common/text/text_reader.h"

/* Each includes those before it. */
enum role {
    ROLE_ANYONE,
    ROLE_READ,
    ROLE_WRITE,
    ROLE_ADMIN,
};

extern const char *const role_names[];

struct tokens;

/* Lines of a role and a token. `name` goes into errors. */
struct tokens *tokens_read(struct text_reader *reader, const char *name, struct error *error);
struct tokens *tokens_load(const char *path, struct error *error);
void tokens_free(struct tokens *tokens);
/* The role that an Authorization header earns, in time that tells nothing of the tokens. */
enum role tokens_judge(const struct tokens *tokens, const char *authorization);
