#include "support/archives.h"

#include "core/base/bytes.h"

#include <archive.h>
#include <archive_entry.h>

static void add_member(struct archive *archive, const member *next)
{
    const content file =
        next->link ? (content){0} : read_file(next->content ? next->content : next->name);
    struct archive_entry *entry = archive_entry_new();
    archive_entry_set_pathname(entry, next->name);
    archive_entry_set_mode(entry, (next->link ? AE_IFLNK : AE_IFREG) | 0644);
    archive_entry_set_symlink(entry, next->link);
    archive_entry_set_size(entry, (la_int64_t)file.size);
    assert_int_equal(archive_write_header(archive, entry), ARCHIVE_OK);
    if (file.size > 0)
        assert_int_equal(archive_write_data(archive, file.data, file.size), file.size);
    archive_entry_free(entry);
}

static void write_and_free(struct archive *archive, const char *path, const member *members)
{
    assert_int_equal(archive_write_open_filename(archive, path), ARCHIVE_OK);
    for (; members->name; members++)
        add_member(archive, members);
    assert_int_equal(archive_write_free(archive), ARCHIVE_OK);
}

void write_archive(const char *path, const member *members)
{
    struct archive *archive = archive_write_new();
    if (pfmt_ends_with(path, ".zst")) {
        assert_int_equal(archive_write_set_format_pax(archive), ARCHIVE_OK);
        assert_int_equal(archive_write_add_filter_zstd(archive), ARCHIVE_OK);
    } else {
        assert_int_equal(archive_write_set_format_filter_by_ext(archive, path), ARCHIVE_OK);
    }
    write_and_free(archive, path, members);
}

void write_zip(const char *path, const char *options, const member *members)
{
    struct archive *archive = archive_write_new();
    assert_int_equal(archive_write_set_format_zip(archive), ARCHIVE_OK);
    assert_int_equal(archive_write_set_options(archive, options), ARCHIVE_OK);
    write_and_free(archive, path, members);
}
