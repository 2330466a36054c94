/* What lostctl can ask of the daemon. */
#ifndef LOSTD_DAEMON_ADMIN_VERBS_H
#define LOSTD_DAEMON_ADMIN_VERBS_H

#include "status.h"

/* `words` are the verb and its arguments. */
bool verbs_run(struct inspection *inspection, struct config_list words);

#endif
