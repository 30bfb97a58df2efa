#include "frontend/auth/tokens.h"

#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/base/log.h"
#include "common/base/memory.h"

#define SHORTEST_TOKEN 16
#define LONGEST_TOKEN 512
#define MOST_TOKENS 1000
#define SPACES " \t"

const char *const role_names[] = {"anyone", "read", "write", "admin"};

struct token {
    unsigned char digest[SHA256_DIGEST_LENGTH];
    enum role role;
};

struct tokens {
    struct token list[MOST_TOKENS];
    size_t count;
};

static int add_line(struct tokens *tokens, char *line, struct error *error)
{
    char *rest = NULL;
    const char *word = strtok_r(line, SPACES "=:", &rest);
    const char *secret = word ? strtok_r(rest + strspn(rest, SPACES "=:"), SPACES, &rest) : NULL;
    const char *more = secret ? strtok_r(NULL, SPACES, &rest) : NULL;
    enum role role = ROLE_ADMIN;

    if (!word || *word == '#')
        return 0;
    while (role > ROLE_ANYONE && strcasecmp(word, role_names[role]) != 0)
        role--;
    if (role == ROLE_ANYONE || !secret || (more && *more != '#'))
        return error_set(error, ERROR_INVALID, "expected read, write or admin, then one token");
    if (strlen(secret) < SHORTEST_TOKEN || strlen(secret) > LONGEST_TOKEN)
        return error_set(error, ERROR_INVALID,
                         "a token has %d to %d characters; \"openssl rand -hex 24\" makes one",
                         SHORTEST_TOKEN, LONGEST_TOKEN);
    if (tokens->count == MOST_TOKENS)
        return error_set(error, ERROR_INVALID, "there can be at most %d tokens", MOST_TOKENS);
    tokens->list[tokens->count].role = role;
    must(SHA256((const unsigned char *)secret, strlen(secret),
                tokens->list[tokens->count++].digest));
    return 0;
}

struct tokens *tokens_read(struct text_reader *reader, const char *name, struct error *error)
{
    struct tokens *tokens = xcalloc(1, sizeof(*tokens));
    char *line;
    int got;

    while ((got = text_reader_next(reader, &line, error)) > 0) {
        if (add_line(tokens, line, error) < 0) {
            got = error_wrap(error, "%s:%" PRIu64, name, text_reader_line(reader));
            break;
        }
    }
    if (got == 0 && tokens->count)
        return tokens;
    if (got == 0)
        error_set(error, ERROR_INVALID, "%s has no token; add a line such as \"admin TOKEN\"",
                  name);
    tokens_free(tokens);
    return NULL;
}

struct tokens *tokens_load(const char *path, struct error *error)
{
    struct text_reader *reader = text_reader_open(path, error);
    struct tokens *tokens = reader ? tokens_read(reader, path, error) : NULL;
    struct stat status;

    if (reader)
        text_reader_close(reader);
    if (tokens && stat(path, &status) == 0 && (status.st_mode & S_IROTH))
        log_warning("every user can read %s; run chmod o-r on it", path);
    return tokens;
}

void tokens_free(struct tokens *tokens)
{
    free(tokens);
}

static enum role judge_secret(const struct tokens *tokens, const char *secret)
{
    unsigned char digest[SHA256_DIGEST_LENGTH];
    unsigned roles = 0;

    must(SHA256((const unsigned char *)secret, strlen(secret), digest));
    for (size_t i = 0; i < tokens->count; i++) {
        unsigned equal = CRYPTO_memcmp(digest, tokens->list[i].digest, sizeof(digest)) == 0;

        roles |= equal << tokens->list[i].role;
    }
    return roles ? (enum role)(31 - __builtin_clz(roles)) : ROLE_ANYONE;
}

/* The token is the password, under any user name; or the user name, with no password. */
static enum role judge_basic(const struct tokens *tokens, const char *encoded)
{
    char pair[2 * LONGEST_TOKEN] = "";
    size_t length = strlen(encoded);

    if (length >= sizeof(pair) ||
        EVP_DecodeBlock((unsigned char *)pair, (const unsigned char *)encoded, (int)length) < 0)
        return ROLE_ANYONE;

    char *colon = strchr(pair, ':');

    if (!colon)
        return ROLE_ANYONE;
    *colon = '\0';
    return judge_secret(tokens, colon[1] ? colon + 1 : pair);
}

enum role tokens_judge(const struct tokens *tokens, const char *authorization)
{
    size_t scheme = authorization ? strcspn(authorization, " ") : 0;

    if (!scheme)
        return ROLE_ANYONE;

    const char *value = authorization + scheme + strspn(authorization + scheme, " ");

    if (scheme == strlen("Bearer") && strncasecmp(authorization, "Bearer", scheme) == 0)
        return judge_secret(tokens, value);
    if (scheme == strlen("Basic") && strncasecmp(authorization, "Basic", scheme) == 0)
        return judge_basic(tokens, value);
    return ROLE_ANYONE;
}
