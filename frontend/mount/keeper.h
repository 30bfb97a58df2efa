/*
 * The keeper holds the mount's descriptors, so that the connection outlives the daemon, and gives
 * them to the next. If none comes in time it fails the calls that wait, and ends. It never makes a
 * call on the mount. A keeper of one release talks to a daemon of the next, so all this is fixed.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

#define KEEPER_ROLE "keeper"
#define KEEPER_NAME "tierd-keeper"

/* The keeper answers each of the daemon's messages but KEEPER_END with KEEPER_DONE. */
enum keeper_verb {
    KEEPER_DONE = 1,
    /* To a new daemon: this, or a KEEPER_HOLD for each descriptor and then KEEPER_DONE. */
    KEEPER_BUSY,
    KEEPER_HOLD,  /* the descriptor that comes with it under the key `value`; or with none, nothing
                   */
    KEEPER_SERVE, /* the daemon answers calls. After it they wait for `value` milliseconds */
    /* A socket comes with it. Each message on that goes to the kernel, and gets an int32_t errno.
     */
    KEEPER_RELAY,
    KEEPER_END,
};

struct keeper_message {
    uint64_t verb, value;
};

/* Any other key is the node of a file that is open and has no name. */
enum keeper_key {
    KEY_DEVICE = 1,
    KEY_SLABS,
    KEY_BENEATH, /* the folder that the mount hides */
    KEY_LEASH,   /* if its other end is closed while there is no daemon, none is to come */
    KEYS_OF_NO_FILE,
};

/* Descriptors by key. All zeros is none. */
struct deposits {
    struct deposit {
        uint64_t key;
        int fd;
    } * items;
    size_t count, capacity;
};

/* Lends it, or gives -1. */
int deposits_find(const struct deposits *deposits, uint64_t key);
/* Closes what had the key, and takes `fd` over unless it is -1. */
void deposits_put(struct deposits *deposits, uint64_t key, int fd);
void deposits_free(struct deposits *deposits);

/* Where the keeper of the mount on that real path listens. */
socklen_t keeper_address(const char *point, struct sockaddr_un *address);
/* True if the other end is root or `user`. *pid is zero if it has none that is seen from here. */
bool keeper_trusts(int link, uid_t user, pid_t *pid);

void keeper_run(const char *point);
