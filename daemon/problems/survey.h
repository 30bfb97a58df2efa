/* The checks that make up the list. Each appends what it finds, from what is in memory. */
#pragma once

#include "daemon/cluster/cluster.h"
#include "daemon/control/controller.h"
#include "daemon/problems/entry.h"

/* survey_service.c */
void survey_catalog(json_t *list, struct store *store);
void survey_cluster(json_t *list, struct cluster *cluster);

/* survey_volumes.c */
void survey_volumes(json_t *list, struct store *store);
void survey_pool(json_t *list, struct store *store);

/* survey_files.c */
void survey_files(json_t *list, struct store *store, const struct controller_view *view);
void survey_bounds(json_t *list, struct controller *controller);
