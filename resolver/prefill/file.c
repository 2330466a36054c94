/*
 * The file of samples: the points of prefill's regions at which upstream gave no boundary. The
 * cache does not keep those, and without them a restart would have to ask about every one again.
 */
#include "prefill.h"

#include <lostd/file.h>

#include <errno.h>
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

static struct file_path samples_path(const char *data_dir)
{
    return file_path("%s/prefill-samples", data_dir);
}

static uint64_t hash_of(const struct task *task)
{
    const char *name = task->section->input->settings->name;
    return XXH3_64bits_withSeed(name, strlen(name),
                                XXH3_64bits(task->service, strlen(task->service)));
}

void prefill_forget_samples(const char *data_dir)
{
    (void)unlink(samples_path(data_dir).text);
    services_forget(data_dir);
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

void samples_load(struct task *task)
{
    struct prefill *prefill = task->prefill;
    bool unsaved = prefill->unsaved;
    struct file_path path = samples_path(prefill->data_dir);
    struct buf file = {0};
    uint64_t sum = 0;
    bool exists = buf_read_file(&file, path.text, SIZE_MAX / 2, NULL);
    if (file.len >= sizeof(sum))
        memcpy(&sum, file.data, sizeof(sum));
    bool sound = exists && file.len >= sizeof(sum) &&
                 sum == XXH3_64bits_withSeed(file.data + sizeof(sum), file.len - sizeof(sum),
                                             SAMPLES_FORMAT);
    if (exists && !sound)
        log_at(LOG_WARNING, "%s is damaged; prefill samples afresh", path.text);
    if (sound) {
        take_samples(task, (const void *)(file.data + sizeof(sum)),
                     (file.len - sizeof(sum)) / sizeof(struct stored_sample));
    }
    prefill->unsaved = unsaved;
    buf_free(&file);
}

static void add_samples(struct buf *out, const struct task *task)
{
    uint64_t hash = hash_of(task);
    for (size_t i = 0; !task->of_addresses && i < task->spot_count; i++) {
        const struct spot *spot = &task->spots[i];
        /* The cure for a lost boundary may be a restart, with a larger limit. */
        if (spot_is_sample(spot) && !spot->found.lost)
            buf_add(out,
                    &(struct stored_sample){hash, spot->point, spot->found.stored,
                                            spot->found.state == PREFILL_NO_BOUNDARY},
                    sizeof(struct stored_sample));
    }
}

static bool write_samples(const char *path, struct buf *file, struct error *error)
{
    uint64_t sum;
    if (file->failed)
        return error_set(error, "out of memory");
    if (file->len == sizeof(sum))
        return unlink(path) == 0 || errno == ENOENT || file_fail(error, path);
    sum = XXH3_64bits_withSeed(file->data + sizeof(sum), file->len - sizeof(sum), SAMPLES_FORMAT);
    memcpy(file->data, &sum, sizeof(sum));
    return file_replace(path, buf_str(file), error);
}

bool samples_save(struct prefill *prefill)
{
    struct error error;
    struct buf file = {0};
    buf_add(&file, &(uint64_t){0}, sizeof(uint64_t)); /* room for the checksum */
    for (size_t i = 0; i < prefill->task_count; i++)
        add_samples(&file, prefill->tasks[i]);
    prefill->unsaved = !write_samples(samples_path(prefill->data_dir).text, &file, &error);
    if (prefill->unsaved)
        log_at(LOG_ERROR, "cannot write prefill's samples: %s", error.message);
    buf_free(&file);
    return !prefill->unsaved;
}
