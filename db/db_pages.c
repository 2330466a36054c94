/*
 * Checks the structure of an LMDB file, without LMDB. To change a page, LMDB copies it to the heap
 * and moves its contents by the sizes that the page states, so a wrong size overruns the heap. Its
 * API shows none of those sizes. The layout here is that of LMDB 0.9, data version 1.
 */
#include "db_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { META_PAGES = 2, MAX_DEPTH = 16, MAX_PAGE_SIZE = 1 << 16 };
enum { UNWRITTEN_MAX = 1 << 18 }; /* LMDB does not write pages that it frees at once */
enum { BRANCH = 1, LEAF = 2, OVERFLOW = 4, DIRTY = 0x10, KEYS_ONLY = 0x20, INSIDE_NODE = 0x40 };
enum { BIG_VALUE = 1, HOLDS_TREE = 2, HOLDS_DUPLICATES = 4 };

struct page {
    size_t number;
    uint16_t key_size, flags;
    union {
        struct {
            uint16_t lower, upper; /* the gap between the nodes' offsets and the nodes */
        };
        uint32_t overflow_count;
    };
};

struct node {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    uint16_t low, high; /* the value's size; in a branch, with `flags`, the child's number */
#else
    uint16_t high, low;
#endif
    uint16_t flags, key_size;
};

struct tree {
    uint32_t key_size;
    uint16_t flags, depth;
    size_t branch_pages, leaf_pages, overflow_pages, entries, root;
};

struct meta {
    struct page page;
    uint32_t magic, version;
    void *address;
    size_t map_size;
    struct tree free_pages, tables; /* the first one's `key_size` is the size of a page */
    size_t last_page, transaction;
};

struct check {
    const struct db *db;
    int fd;
    size_t page_size, file_size;
    struct meta meta;
    uint8_t *claimed; /* a bit for each page */
    int failure;      /* of the system, which says nothing about the file */
};

/* One tree on its way through the check. */
struct walk {
    struct check *check;
    enum { FREE_PAGES, TABLES, TABLE, DUPLICATES } kind;
    struct tree tree;
    size_t entries, last_transaction;
};

static bool check_tree(struct check *check, int kind, struct tree tree);

static bool read_at(struct check *check, void *to, size_t size, size_t page, size_t offset)
{
    ssize_t got = pread(check->fd, to, size, (off_t)(page * check->page_size + offset));
    if (got < 0)
        check->failure = errno;
    return got == (ssize_t)size;
}

static void *allocate(struct check *check, size_t size)
{
    void *memory = calloc(1, size);
    if (!memory)
        check->failure = ENOMEM;
    return memory;
}

/* A page that two places use would be freed twice, and then be given two contents. */
static bool claim(struct check *check, size_t number)
{
    if (number < META_PAGES || number > check->meta.last_page ||
        check->claimed[number / 8] & 1U << number % 8)
        return false;
    check->claimed[number / 8] |= (uint8_t)(1U << number % 8);
    return true;
}

static size_t number_at(const char *bytes)
{
    size_t number;
    memcpy(&number, bytes, sizeof(number));
    return number;
}

static size_t value_size(const struct node *node)
{
    return node->low | (size_t)node->high << 16;
}

/* A count, then falling page numbers. */
static bool check_free_list(struct check *check, struct str list)
{
    const size_t width = sizeof(size_t);
    if (list.len < width || number_at(list.data) >= list.len / width)
        return false;
    for (size_t i = 1, above = SIZE_MAX; i <= number_at(list.data); i++) {
        size_t number = number_at(list.data + i * width);
        if (number >= above || !claim(check, number))
            return false;
        above = number;
    }
    return true;
}

static bool check_big_value(struct walk *walk, size_t first, size_t size)
{
    struct check *check = walk->check;
    struct page page;
    if (!claim(check, first) || !read_at(check, &page, sizeof(page), first, 0) ||
        page.number != first || page.flags != OVERFLOW ||
        sizeof(page) + size > (uint64_t)page.overflow_count * check->page_size)
        return false;
    for (size_t i = 1; i < page.overflow_count; i++)
        if (!claim(check, first + i))
            return false;
    if (walk->kind != FREE_PAGES)
        return true;
    char *list = allocate(check, size + 1);
    bool sound = list && read_at(check, list, size, first, sizeof(page)) &&
                 check_free_list(check, (struct str){list, size});
    free(list);
    return sound;
}

static bool check_contents(struct walk *walk, struct str bytes, unsigned level);

/* A key's duplicates are a small page inside its node, or else a tree of their own. */
static bool check_duplicates(struct walk *walk, struct str value, bool is_tree)
{
    unsigned flags = walk->tree.flags & MDB_DUPFIXED;
    struct walk inner = {walk->check, DUPLICATES, {.flags = (uint16_t)flags, .depth = 1}};
    struct page page;
    if (is_tree) {
        if (value.len != sizeof(inner.tree))
            return false;
        memcpy(&inner.tree, value.data, sizeof(inner.tree));
        walk->entries += inner.tree.entries;
        return inner.tree.flags == flags && inner.tree.entries > 0 &&
               check_tree(walk->check, DUPLICATES, inner.tree);
    }
    if (value.len < sizeof(page))
        return false;
    memcpy(&page, value.data, sizeof(page));
    inner.tree.key_size = page.key_size;
    bool sound = (page.flags & ~DIRTY) == (LEAF | INSIDE_NODE | (flags ? KEYS_ONLY : 0)) &&
                 check_contents(&inner, value, 1);
    walk->entries += inner.entries;
    return sound;
}

static bool check_table(struct check *check, struct str name, struct str value)
{
    struct tree tree;
    unsigned flags = 0;
    if (value.len != sizeof(tree))
        return false;
    memcpy(&tree, value.data, sizeof(tree));
    for (size_t i = 0; i < check->db->config.table_count; i++)
        if (str_equal(name, str_from(check->db->config.tables[i].name)))
            flags = check->db->config.tables[i].flags;
    return tree.flags == flags && check_tree(check, TABLE, tree);
}

static bool check_entry(struct walk *walk, const struct node *node, struct str key)
{
    struct str value = {key.data + key.len, value_size(node)};
    bool has_duplicates = walk->kind == TABLE && walk->tree.flags & MDB_DUPSORT;
    if (has_duplicates && (node->flags & ~HOLDS_TREE) == HOLDS_DUPLICATES)
        return check_duplicates(walk, value, node->flags & HOLDS_TREE);
    walk->entries++;
    if (walk->kind == TABLES)
        return node->flags == HOLDS_TREE && check_table(walk->check, key, value);
    if (walk->kind == FREE_PAGES) {
        size_t transaction = key.len == sizeof(size_t) ? number_at(key.data) : 0;
        if (transaction <= walk->last_transaction || transaction > walk->check->meta.transaction)
            return false;
        walk->last_transaction = transaction;
    }
    /* Duplicates are kept as keys. */
    if (has_duplicates || walk->kind == DUPLICATES)
        return node->flags == 0 && value.len <= (has_duplicates ? DB_MAX_KEY : 0);
    if (node->flags == BIG_VALUE)
        return check_big_value(walk, number_at(value.data), value.len);
    return node->flags == 0 && (walk->kind != FREE_PAGES || check_free_list(walk->check, value));
}

static bool check_page(struct walk *walk, size_t number, unsigned level)
{
    struct check *check = walk->check;
    bool keys_only = walk->kind == DUPLICATES && walk->tree.flags & MDB_DUPFIXED;
    unsigned flags = level < walk->tree.depth ? BRANCH : keys_only ? LEAF | KEYS_ONLY : LEAF;
    struct page *page = claim(check, number) ? allocate(check, check->page_size) : NULL;
    bool sound = page && read_at(check, page, check->page_size, number, 0) &&
                 page->number == number && page->flags == flags &&
                 check_contents(walk, (struct str){(char *)page, check->page_size}, level);
    free(page);
    return sound;
}

static size_t node_offset(struct str bytes, size_t index)
{
    uint16_t offset;
    memcpy(&offset, bytes.data + sizeof(struct page) + index * sizeof(offset), sizeof(offset));
    return offset;
}

/* LMDB keeps no gaps: the nodes that the offsets name fill the page from `upper` to its end. */
static bool nodes_fill_page(struct str bytes, const struct page *page, size_t count)
{
    uint8_t starts[MAX_PAGE_SIZE / 8];
    memset(starts, 0, bytes.len / 8 + 1);
    for (size_t i = 0; i < count; i++) {
        size_t at = node_offset(bytes, i);
        if (at + sizeof(struct node) > bytes.len)
            return false;
        starts[at / 8] |= (uint8_t)(1U << at % 8);
    }
    uint64_t at = page->upper;
    for (; count > 0 && at < bytes.len && starts[at / 8] & 1U << at % 8; count--) {
        struct node node;
        memcpy(&node, bytes.data + at, sizeof(node));
        uint64_t size = sizeof(node) + node.key_size;
        if (page->flags & LEAF)
            size += node.flags & BIG_VALUE ? sizeof(size_t) : value_size(&node);
        if (node.key_size > DB_MAX_KEY)
            return false;
        at += size + size % 2;
    }
    return count == 0 && at == bytes.len;
}

static bool check_contents(struct walk *walk, struct str bytes, unsigned level)
{
    struct page page;
    memcpy(&page, bytes.data, sizeof(page));
    if (page.lower <= sizeof(page) || page.lower > bytes.len || page.lower % 2 ||
        page.lower > page.upper)
        return false;
    size_t count = (page.lower - sizeof(page)) / sizeof(uint16_t);
    if (page.flags & KEYS_ONLY) {
        /* The keys lie side by side, and `lower` and `upper` only count them. */
        size_t size = walk->tree.key_size;
        walk->entries += count;
        return size > 0 && size <= DB_MAX_KEY && page.key_size == size &&
               sizeof(page) + count * size + (size_t)(page.upper - page.lower) == bytes.len;
    }
    bool sound = nodes_fill_page(bytes, &page, count);
    for (size_t i = 0; sound && i < count; i++) {
        struct node node;
        const char *start = bytes.data + node_offset(bytes, i);
        memcpy(&node, start, sizeof(node));
        if (page.flags & LEAF)
            sound = check_entry(walk, &node, (struct str){start + sizeof(node), node.key_size});
        else
            sound = check_page(walk, (size_t)(value_size(&node) | (uint64_t)node.flags << 32),
                               level + 1);
    }
    return sound;
}

static bool check_tree(struct check *check, int kind, struct tree tree)
{
    struct walk walk = {check, kind, tree};
    if (tree.root == SIZE_MAX)
        return tree.depth == 0 && tree.entries == 0;
    return tree.depth > 0 && tree.depth <= MAX_DEPTH && check_page(&walk, tree.root, 1) &&
           walk.entries == tree.entries;
}

/* Commits write the two in turn, and the later one counts. */
static bool read_meta(struct check *check)
{
    struct meta metas[META_PAGES];
    for (size_t i = 0; i < META_PAGES; i++)
        if (!read_at(check, &metas[i], sizeof(metas[i]), i, 0) ||
            metas[i].free_pages.key_size != check->page_size)
            return false;
    size_t later = metas[1].transaction > metas[0].transaction;
    const struct meta *meta = &metas[later];
    check->meta = *meta;
    return meta->transaction % 2 == later && meta->transaction - metas[!later].transaction <= 1 &&
           meta->last_page < check->file_size / check->page_size + UNWRITTEN_MAX &&
           meta->tables.flags == 0 && (meta->free_pages.flags & 0xff) == MDB_INTEGERKEY;
}

int db_check_pages(const struct db *db)
{
    struct check check = {db, open(db->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
    struct stat file;
    if (check.fd < 0)
        return errno == ENOENT ? 0 : errno;
    if (fstat(check.fd, &file) != 0)
        check.failure = errno;
    if (check.failure || (S_ISREG(file.st_mode) && file.st_size == 0) || MDB_VERSION_MAJOR != 0) {
        close(check.fd);
        return check.failure;
    }
    check.file_size = (size_t)file.st_size;
    if (S_ISREG(file.st_mode) && read_at(&check, &check.meta, sizeof(check.meta), 0, 0))
        check.page_size = check.meta.free_pages.key_size;
    bool sound = check.page_size >= sizeof(struct meta) && check.page_size < MAX_PAGE_SIZE &&
                 read_meta(&check) &&
                 (check.claimed = allocate(&check, check.meta.last_page / 8 + 1)) &&
                 check_tree(&check, TABLES, check.meta.tables) &&
                 check_tree(&check, FREE_PAGES, check.meta.free_pages);
    free(check.claimed);
    close(check.fd);
    return sound ? 0 : check.failure ? check.failure : MDB_CORRUPTED;
}
