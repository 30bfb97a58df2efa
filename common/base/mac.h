/* HMAC-SHA256, cut to 128 bits. Safe from any thread. */
#pragma once

#include <stddef.h>

#define MAC_BYTES 16

struct mac;

struct mac *mac_new(const void *key, size_t length);
void mac_free(struct mac *mac);
/* Signs `head` followed by `data`. */
void mac_sign(const struct mac *mac, const void *head, size_t head_length, const void *data,
              size_t length, unsigned char tag[MAC_BYTES]);
