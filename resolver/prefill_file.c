/*
 * The file of samples: the points of prefill's regions at which upstream gave no boundary. The
 * cache does not keep those, and without them a restart would have to ask about every one again.
 */
#include "prefill.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

/* The file is a checksum of the rest, seeded with this number, and then the samples. */
enum { SAMPLES_FORMAT = 1 };

struct PACKED stored_sample {
    uint64_t task; /* a hash of section and service */
    struct geo_point point;
    int64_t asked;
    uint8_t has_service;
};

static void make_path(const char *data_dir, const char *suffix, char path[PATH_MAX])
{
    (void)snprintf(path, PATH_MAX, "%s/prefill-samples%s", data_dir, suffix);
}

static uint64_t hash_of(const struct task *task)
{
    const char *name = task->section->input->settings->name;
    return XXH3_64bits_withSeed(name, strlen(name),
                                XXH3_64bits(task->service, strlen(task->service)));
}

void prefill_forget_samples(const char *data_dir)
{
    char path[PATH_MAX];
    make_path(data_dir, "", path);
    (void)unlink(path);
}

static void take_samples(struct task *task, const struct stored_sample *samples, size_t count)
{
    uint64_t hash = hash_of(task);
    for (const struct stored_sample *sample = samples; sample < samples + count; sample++) {
        if (sample->task == hash)
            (void)spot_add(
                task, sample->point,
                &(struct finding){sample->has_service ? PREFILL_NO_BOUNDARY : PREFILL_NO_SERVICE,
                                  .stored = sample->asked});
    }
}

void samples_load(struct prefill *prefill)
{
    char path[PATH_MAX];
    struct buf file = {0};
    uint64_t sum = 0;
    make_path(prefill->data_dir, "", path);
    bool exists = buf_read_file(&file, path, SIZE_MAX / 2, NULL);
    if (file.len >= sizeof(sum))
        memcpy(&sum, file.data, sizeof(sum));
    bool sound = exists && file.len >= sizeof(sum) &&
                 sum == XXH3_64bits_withSeed(file.data + sizeof(sum), file.len - sizeof(sum),
                                             SAMPLES_FORMAT);
    if (exists && !sound)
        log_at(LOG_WARNING, "%s is damaged; prefill samples afresh", path);
    for (size_t i = 0; sound && i < prefill->task_count; i++) {
        if (!prefill->tasks[i].of_addresses)
            take_samples(&prefill->tasks[i], (const void *)(file.data + sizeof(sum)),
                         (file.len - sizeof(sum)) / sizeof(struct stored_sample));
    }
    prefill->unsaved = false;
    buf_free(&file);
}

static void add_samples(struct buf *out, const struct task *task)
{
    uint64_t hash = hash_of(task);
    for (size_t i = 0; !task->of_addresses && i < task->spot_count; i++) {
        const struct spot *spot = &task->spots[i];
        if (spot_is_sample(spot))
            buf_add(out,
                    &(struct stored_sample){hash, spot->point, spot->found.stored,
                                            spot->found.state == PREFILL_NO_BOUNDARY},
                    sizeof(struct stored_sample));
    }
}

static bool write_file(const char *path, struct str samples)
{
    uint64_t sum = XXH3_64bits_withSeed(samples.data, samples.len, SAMPLES_FORMAT);
    FILE *file = fopen(path, "we");
    if (!file)
        return false;
    bool ok = fwrite(&sum, sizeof(sum), 1, file) == 1 &&
              fwrite(samples.data, samples.len, 1, file) == 1 && fflush(file) == 0 &&
              fsync(fileno(file)) == 0;
    return fclose(file) == 0 && ok;
}

bool samples_save(struct prefill *prefill)
{
    char path[PATH_MAX], draft[PATH_MAX];
    struct buf samples = {0};
    make_path(prefill->data_dir, "", path);
    make_path(prefill->data_dir, ".new", draft);
    for (size_t i = 0; i < prefill->task_count; i++)
        add_samples(&samples, &prefill->tasks[i]);
    bool ok = !samples.failed &&
              (samples.len == 0 ? unlink(path) == 0 || errno == ENOENT
                                : write_file(draft, buf_str(&samples)) && rename(draft, path) == 0);
    if (!ok) {
        log_at(LOG_ERROR, "cannot write %s: %s", path, strerror(errno));
        (void)unlink(draft);
    }
    prefill->unsaved = !ok;
    buf_free(&samples);
    return ok;
}
