/* The catalog's tables, and the migrations that lead to them. */
#pragma once

#include "daemon/catalog/sql.h"

/* Brings an empty or older catalog up to date, in one transaction. Refuses a newer one. */
int schema_migrate(struct sql *sql, struct error *error);
