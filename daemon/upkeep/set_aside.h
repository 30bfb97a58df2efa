/* Taking what was set aside off a draining volume. */
#pragma once

#include "daemon/volumes/volume.h"

/* Blocks. One file's failure does not stop the rest, and is reported at the end. */
int set_aside_evacuate(struct volume *volume, struct error *error);
