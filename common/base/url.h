/* URLs of HTTP servers. */
#pragma once

#include <stddef.h>

/* The length of a leading "http://" or "https://", in any case, or 0 if there is neither. */
size_t url_scheme_length(const char *url);
/* For CURLOPT_NOPROXY: the loopback, and what the environment names. The caller frees it. */
char *url_hosts_without_proxy(void);
