#include "common/base/url.h"

#include <string.h>
#include <strings.h>

static size_t prefix_length(const char *text, const char *prefix)
{
    size_t length = strlen(prefix);

    return strncasecmp(text, prefix, length) == 0 ? length : 0;
}

size_t url_scheme_length(const char *url)
{
    size_t plain = prefix_length(url, "http://");

    return plain ? plain : prefix_length(url, "https://");
}
