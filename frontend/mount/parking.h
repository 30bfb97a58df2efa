/*
 * What the keeper does with requests while there is no daemon. close() must not wait: a program
 * that has a file open could then neither end nor start another, not even tierd. It has nothing to
 * wait for, since the bytes are on the disk. Every other request is parked for the next daemon.
 */
#pragma once

#include <stdbool.h>

struct parking;

/* Both descriptors are borrowed. NULL if the slabs cannot be read. The rest take NULL too. */
struct parking *parking_open(int device, int slabs);
void parking_close(struct parking *parking);
/* False once so many are parked that the rest should wait in the kernel. */
bool parking_has_room(const struct parking *parking);
/* Takes a request, if there is one. False if the connection has ended. */
bool parking_take(struct parking *parking);
/* Ends the wait of those parked callers that a signal is to kill. */
void parking_tend(struct parking *parking);
/* Fails every request that is parked, or that the last daemon left, and from now on each new one.
 */
void parking_fail(struct parking *parking);
