#include "common/base/url.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static size_t prefix_length(const char *text, const char *prefix)
{
    size_t length = strlen(prefix);

    return strncasecmp(text, prefix, length) == 0 ? length : 0;
}

#include "common/base/memory.h"

size_t url_scheme_length(const char *url)
{
    size_t plain = prefix_length(url, "http://");

    return plain ? plain : prefix_length(url, "https://");
}

/* A proxy's loopback is not ours. */
char *url_hosts_without_proxy(void)
{
    const char *named = getenv("no_proxy") ?: getenv("NO_PROXY") ?: "";

    return strcmp(named, "*") ? xasprintf("localhost,127.0.0.1,::1,%s", named) : xstrdup("*");
}
