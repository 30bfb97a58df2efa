/* Changes settings in a config's text, and keeps its other lines and its comments. */
#pragma once

#include "common/config/config.h"

/* `key` is as config_set() takes it. The section is added if the text lacks it. */
void config_edit_set(struct buffer *text, const char *key, const char *value);
/* Sets every file name that `config` holds, so that it still holds once the text is saved as
 * `path`. */
void config_edit_paths(struct buffer *text, const struct config *config, const char *path);
