/* Opens the output, unless it is an input, and puts it in place when it is complete. */
#include "output.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

static bool same_file(const struct stat *status, const char *path)
{
    struct stat other;
    return path && stat(path, &other) == 0 && other.st_dev == status->st_dev &&
           other.st_ino == status->st_ino;
}

static bool is_input(const struct job *job, const struct stat *status)
{
    const struct options *options = job->options;
    bool found = same_file(status, options->config);
    for (size_t i = 0; options->action != ACTION_EXPORT && options->action != ACTION_REMOVE &&
                       options->action != ACTION_REVERT && i < options->argument_count;
         i++)
        found |= same_file(status, options->arguments[i]);
    for (size_t i = 0; i < job->input_count; i++)
        found |= same_file(status, job->inputs[i].recipe) ||
                 same_file(status, job->inputs[i].options.join);
    return found;
}

bool output_open(struct job *job, struct output *output)
{
    const struct options *options = job->options;
    struct stat status;
    *output = (struct output){stdout, options->output};
    if (!output->path || strcmp(output->path, "-") == 0)
        return true;
    if (stat(output->path, &status) == 0 && S_ISREG(status.st_mode)) {
        if (is_input(job, &status))
            return problems_error(&job->problems, "--output %s is a file to %s", output->path,
                                  job_is_check(job) ? "check" : "read");
        /* A recipe that is there has been corrected by hand. */
        if (options->action == ACTION_SUGGEST && !options->force)
            return problems_error(&job->problems, "%s exists; --force replaces it", output->path);
    }
    if (lstat(output->path, &status) != 0 || S_ISREG(status.st_mode))
        output->draft = arena_printf(&job->arena, "%s.%d.new", output->path, (int)getpid());
    output->stream = output->draft ? fopen(output->draft, "wxe") : fopen(output->path, "we");
    return output->stream ||
           problems_error(&job->problems, "%s: %s", output->path, strerror(errno));
}

bool output_close(struct job *job, struct output *output, bool keep)
{
    bool ok = fflush(output->stream) == 0 && !ferror(output->stream);
    if (output->stream != stdout)
        ok &= fclose(output->stream) == 0;
    output->stream = NULL;
    if (ok && keep && output->draft)
        ok = rename(output->draft, output->path) == 0;
    if (!ok)
        problems_error(&job->problems, "%s: %s", output->path ? output->path : "standard output",
                       strerror(errno));
    if (output->draft && !(ok && keep))
        unlink(output->draft);
    return ok && keep;
}
