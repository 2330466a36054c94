/* Telling formats apart, by a file's ending and its first bytes. */
#include "source.h"

#include "gml.h"
#include "table/csv.h"
#include "table/decode.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

static bool ends_in(struct str name, const char *ending)
{
    size_t len = strlen(ending);
    return name.len > len && strncasecmp(name.data + name.len - len, ending, len) == 0;
}

const char *source_dataset_name(struct arena *arena, const char *path)
{
    struct str name = str_from(path);
    while (name.len > 1 && name.data[name.len - 1] == '/')
        name.len--;
    const char *slash = memrchr(name.data, '/', name.len);
    if (slash)
        name = (struct str){slash + 1, name.len - (size_t)(slash + 1 - name.data)};
    if (ends_in(name, ".gz"))
        name.len -= strlen(".gz");
    if (ends_in(name, ".shp.zip") || ends_in(name, ".gdb.zip") || ends_in(name, ".gpkg.zip"))
        name.len -= strlen(".zip");
    const char *dot = memrchr(name.data, '.', name.len);
    if (dot && dot > name.data)
        name.len = (size_t)(dot - name.data);
    return arena_str(arena, name).data;
}

static bool map_file(struct source *source, bool *directory, struct problems *problems)
{
    struct stat status;
    int fd = open(source->real_path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    bool ok = fd >= 0 && fstat(fd, &status) == 0;
    if (!ok) {
        problems_error(problems, "%s", strerror(errno));
    } else if (S_ISDIR(status.st_mode)) {
        *directory = true;
    } else if (!S_ISREG(status.st_mode)) {
        ok = problems_error(problems, "is a pipe or a device: save the data in a file first");
    } else if (status.st_size == 0) {
        ok = problems_error(problems, "is empty");
    } else {
        void *bytes = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
        ok = bytes != MAP_FAILED || problems_error(problems, "%s", strerror(errno));
        if (ok)
            source->bytes = source->mapped = (struct str){bytes, (size_t)status.st_size};
    }
    if (fd >= 0)
        close(fd);
    return ok;
}

/* GDAL takes JSON to be UTF-8, which is not what every Windows editor saves. */
static bool recode_json(struct source *source, const struct read_options *options,
                        struct problems *problems)
{
    struct str bytes = source->bytes;
    if (!decode_text(&bytes, options->encoding, &source->recoded, problems))
        return false;
    if (bytes.data != source->mapped.data)
        source->file.json = bytes;
    return true;
}

static bool unpack(struct source *source, struct problems *problems)
{
    enum { CHUNK = 1 << 20 };
    struct buf *out = &source->unpacked;
    gzFile file = gzopen(source->real_path, "rbe");
    for (int len = 1; file && len > 0 && buf_reserve(out, CHUNK);
         out->len += len > 0 ? (size_t)len : 0)
        len = gzread(file, out->data + out->len, CHUNK);
    int code = Z_ERRNO;
    if (file)
        (void)gzerror(file, &code);
    gzclose(file);
    source->bytes = buf_str(out);
    buf_printf(&source->unpacked_path, "/vsigzip/%s", source->real_path);
    source->file.path = source->unpacked_path.data;
    if (out->failed || source->unpacked_path.failed)
        return problems_error(problems, "out of memory");
    return (code == Z_OK && out->len > 0) ||
           problems_error(problems, "is a damaged or incomplete gzip file");
}

static bool choose_reader(struct source *source, const char *path,
                          const struct read_options *options, struct problems *problems)
{
    struct str name = str_from(path);
    if (str_starts_with(source->bytes, STR("\x1F\x8B")) && !unpack(source, problems))
        return false;
    name.len -= ends_in(name, ".gz") ? strlen(".gz") : 0;
    struct str bytes = source->bytes;
    if (str_starts_with(bytes, STR("\xD0\xCF\x11\xE0")))
        return problems_error(problems,
                              "is an old or encrypted Excel file: save it as xlsx or CSV");
    if (str_starts_with(bytes, STR("PK\3\4"))) {
        source->file.zipped = !ends_in(name, ".xlsx") && !ends_in(name, ".xlsm") &&
                              !ends_in(name, ".ods") && !ends_in(name, ".kmz");
        return true;
    }
    char start[DECODE_SNIFF];
    decode_sniff(bytes, start);
    if (ends_in(name, ".csv") || ends_in(name, ".tsv") || ends_in(name, ".txt") ||
        ends_in(name, ".tab") || ends_in(name, ".dsv") || ends_in(name, ".psv"))
        source->kind = SOURCE_CSV;
    else if (ends_in(name, ".gml") || gml_is_features(start))
        source->file.gml = bytes;
    else if (start[0] == '<' && !ends_in(name, ".kml") && !ends_in(name, ".shp"))
        source->kind = SOURCE_LOST;
    else if (start[0] == '{' && !ends_in(name, ".shp"))
        return recode_json(source, options, problems);
    /* A download may have no ending. */
    else if (!strchr(strrchr(source->real_path, '/'), '.'))
        source->kind = memchr(bytes.data, '\0', bytes.len) ? SOURCE_VECTOR : SOURCE_CSV;
    return true;
}

bool source_open(struct source *source, const char *path, const struct read_options *options,
                 struct problems *problems)
{
    *source = (struct source){SOURCE_VECTOR, .real_path = realpath(path, NULL)};
    int cause = errno;
    /* GDAL gives a meaning to URLs, to /vsi paths and to prefixes, but to no other real path. */
    if (source->real_path ? strncmp(source->real_path, "/vsi", 4) == 0
                          : strncmp(path, "/vsi", 4) == 0 || strstr(path, "://"))
        return problems_error(problems, "only local files are read");
    if (!source->real_path)
        return problems_error(problems, "%s", strerror(cause));
    source->file.path = source->real_path;
    bool directory = false;
    return map_file(source, &directory, problems) &&
           (directory || choose_reader(source, path, options, problems));
}

void source_open_database(struct source *source, const char *connection)
{
    *source = (struct source){SOURCE_VECTOR, {connection, .is_database = true}};
}

void source_read(const struct source *source, const struct read_options *options,
                 const struct row_sink *sink, struct problems *problems)
{
    if (source->kind == SOURCE_CSV)
        csv_read(source->bytes, options->encoding, sink, problems);
    else
        vector_read(&source->file, options, sink, problems);
}

void source_close(struct source *source)
{
    if (source->mapped.len > 0)
        munmap((void *)source->mapped.data, source->mapped.len);
    buf_free(&source->unpacked);
    buf_free(&source->unpacked_path);
    buf_free(&source->recoded);
    free(source->real_path);
}
