/* When each dataset was last compared with its source. A run that fails leaves the store alone, so
 * these are files beside it. */
#ifndef LOSTD_STORE_CHECKS_H
#define LOSTD_STORE_CHECKS_H

#include <lostd/base.h>

struct dataset_check {
    const char *dataset;
    int64_t succeeded; /* or 0 */
    bool has_failed;   /* the last run */
    bool is_feed;      /* it has been imported by naming its recipe */
};

/* A failure is noted only for a feed, and keeps the time of the last success. */
bool dataset_check_note(const char *data_dir, struct dataset_check check, struct error *error);
void dataset_check_forget(const char *data_dir, const char *dataset);
size_t dataset_checks(const char *data_dir, struct arena *arena, struct dataset_check **checks);

#endif
