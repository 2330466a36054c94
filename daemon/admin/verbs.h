/* What lostctl can ask of the daemon. */
#ifndef LOSTD_DAEMON_ADMIN_VERBS_H
#define LOSTD_DAEMON_ADMIN_VERBS_H

#include "status.h"

/* `words` are the verb and its arguments. */
bool verbs_run(struct inspection *inspection, struct config_list words);

/* words.c. verbs_misused marks the error as one of usage, and is false. */
bool verbs_misused(struct inspection *inspection);
struct config_list verbs_after(struct config_list words, size_t count);
bool verbs_is_word(struct config_list words, const char *word);
const char *verbs_join(struct inspection *inspection, struct config_list words);

/* verbs_ecrf.c */
bool verbs_state(struct inspection *inspection, struct config_list words);
bool verbs_discrepancies(struct inspection *inspection, struct config_list words);
bool verbs_resolve(struct inspection *inspection, struct config_list words);

/* verbs_gaps.c */
bool verbs_gaps(struct inspection *inspection, struct config_list words);

/* verbs_prefill.c */
bool verbs_prefill(struct inspection *inspection, struct config_list words);

/* verbs_sync.c */
bool verbs_sync(struct inspection *inspection, struct config_list words);
bool verbs_approve(struct inspection *inspection, struct config_list words);
bool verbs_reject(struct inspection *inspection, struct config_list words);
bool verbs_approvals(struct inspection *inspection, struct config_list words);
bool verbs_forget(struct inspection *inspection, struct config_list words);
bool verbs_promote(struct inspection *inspection, struct config_list words);
bool verbs_republish(struct inspection *inspection, struct config_list words);
/* After a reload: what it has done to the synced records. */
bool verbs_report_judgement(struct inspection *inspection);

/* verbs_verify.c */
bool verbs_verify(struct inspection *inspection, struct config_list words);

/* verbs_history.c */
bool verbs_history(struct inspection *inspection, struct config_list words);

/* verbs_diversion.c */
bool verbs_divert(struct inspection *inspection, struct config_list words);
bool verbs_undivert(struct inspection *inspection, struct config_list words);

#endif
