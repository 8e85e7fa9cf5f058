#include "model/formats/archive/archive.h"

#include "core/base/cursor.h"
#include "model/formats/archive/zip_end.h"
#include "model/formats/archive/zlib_stream.h"
#include "model/formats/base/name_pattern.h"

#include <archive.h>
#include <archive_entry.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <locale.h>
#include <unistd.h>

#define BLOCK_SIZE (16 * PFMT_KIB)
#define PROBE_SIZE 64
#define TAR_MAGIC_OFFSET 257
#define MAX_TOTAL_NAME_SIZE (16 * PFMT_MIB)

typedef struct {
    pfmt_archive *archive;
    const pfmt_input *input;
    pfmt_archive_mode mode;
    pfmt_spill *spill;
    pfmt_job *job;
    struct archive *library;
    pfmt_inflater *gzip; /* if set, libarchive is given what this inflates */
    bool is_zip;
    bool is_stream;        /* the input is a compressed file, not a tar */
    pfmt_extent part;      /* what libarchive is given of the input */
    uint64_t position;     /* the read offset in that part */
    uint64_t charged_size; /* tar bytes already charged to the expansion budget */
    pfmt_status read_status;
    pfmt_error *error;
    uint8_t block[BLOCK_SIZE];
    bool has_compressed_start;
} reader;

bool pfmt_is_zip(pfmt_bytes head)
{
    return pfmt_bytes_start_with(head, "PK\3\4");
}

/*
 * LZMA has no signature, so this looks for the usual settings and a dictionary size that is a power
 * of two.
 */
static bool is_lzma(pfmt_bytes head)
{
    pfmt_cursor cursor = {head, false};
    const uint64_t settings = pfmt_cursor_integer(&cursor, 1);
    const uint64_t dictionary_size = pfmt_cursor_integer(&cursor, 4);
    const uint64_t content_size = pfmt_cursor_integer(&cursor, 8);
    return !cursor.overrun && settings == 0x5d && dictionary_size >= 4 * PFMT_KIB &&
           __builtin_popcountll(dictionary_size) == 1 &&
           (content_size == UINT64_MAX || (content_size > 0 && content_size < 256 * PFMT_GIB));
}

bool pfmt_is_compressed(pfmt_bytes head)
{
    /*
     * These are the signatures of gzip, zstd, xz and LZ4. Text can start with bzip2's "BZh", so for
     * bzip2 the first block's marker is checked too.
     */
    static const char *const signatures[] = {PFMT_GZIP_SIGNATURE, "\x28\xb5\x2f\xfd", "\xfd\x37zXZ",
                                             "\x04\x22\x4d\x18"};
    for (size_t index = 0; index < PFMT_COUNT_OF(signatures); index++)
        if (pfmt_bytes_start_with(head, signatures[index]))
            return true;
    return is_lzma(head) || (pfmt_bytes_start_with(head, "BZh") && head.size >= 10 &&
                             (!memcmp(head.data + 4, "1AY&SY", 6) || head.data[4] == 0x17));
}

bool pfmt_is_tar(pfmt_bytes head)
{
    /* POSIX ends "ustar" with a NUL; GNU ends it with two spaces and a NUL. */
    return head.size >= TAR_MAGIC_OFFSET + 8 &&
           (!memcmp(head.data + TAR_MAGIC_OFFSET, "ustar", 6) ||
            !memcmp(head.data + TAR_MAGIC_OFFSET, "ustar  ", 8));
}

static bool is_filtered(const reader *self)
{
    return self->gzip || archive_filter_count(self->library) > 1;
}

/* The headers and the padding of a compressed tar count against the expansion budget too. */
static pfmt_status charge_headers(reader *self)
{
    const la_int64_t seen = is_filtered(self) ? archive_filter_bytes(self->library, 0) : 0;
    if (self->is_stream || seen <= (la_int64_t)self->charged_size)
        return PFMT_OK;
    const uint64_t added = (uint64_t)seen - self->charged_size;
    self->charged_size = (uint64_t)seen;
    return pfmt_spill_charge(self->spill, added, self->error);
}

static pfmt_status next_block(pfmt_bytes *block, reader *self)
{
    PFMT_TRY(charge_headers(self));
    if (self->gzip)
        return pfmt_inflater_read(block, self->gzip, self->job, self->error);
    const pfmt_extent extent = pfmt_extent_overlap(
        (pfmt_extent){self->part.offset + self->position, BLOCK_SIZE}, self->part);
    *block = (pfmt_bytes){self->block, extent.size};
    self->position += extent.size;
    PFMT_TRY(pfmt_input_read(self->input, extent, self->block, self->error));
    return pfmt_job_advance(self->job, extent.size, self->error);
}

static la_ssize_t read_block(struct archive *library, void *context, const void **data)
{
    (void)library;
    reader *self = context;
    pfmt_bytes block = {0};
    if (self->read_status == PFMT_OK)
        self->read_status = next_block(&block, self);
    *data = block.data;
    return self->read_status == PFMT_OK ? (la_ssize_t)block.size : -1;
}

static la_int64_t seek(struct archive *library, void *context, la_int64_t offset, int whence)
{
    (void)library;
    reader *self = context;
    const uint64_t base = whence == SEEK_SET   ? 0
                          : whence == SEEK_CUR ? self->position
                                               : self->part.size;
    if (self->gzip || base + (uint64_t)offset > self->part.size)
        return ARCHIVE_FATAL;
    self->position = base + (uint64_t)offset;
    return (la_int64_t)self->position;
}

static la_int64_t skip(struct archive *library, void *context, la_int64_t size)
{
    return seek(library, context, size, SEEK_CUR) < 0 ? 0 : size;
}

static pfmt_status fail_archive(const reader *self)
{
    const char *cause = archive_error_string(self->library);
    if (self->read_status != PFMT_OK)
        return self->read_status;
    /* libarchive distinguishes these failures only by their message text. */
    cause = cause ? cause : "a member is not as long as it says";
    const pfmt_flaw flaw = strstr(cause, "bad CRC")         ? PFMT_FLAW_CHECKSUM
                           : strcasestr(cause, "truncated") ? PFMT_FLAW_TRUNCATED
                                                            : PFMT_FLAW_OTHER;
    self->archive->lacks_checksums = flaw == PFMT_FLAW_CHECKSUM && pfmt_ends_with(cause, " 0x0");
    return pfmt_fail_flaw(self->error, flaw, "download or copy it again",
                          "the archive is damaged or cut short: %s", cause);
}

/* Reads a member to its end, where libarchive verifies the checksum. */
static pfmt_status drain(reader *self, uint64_t left, bool copy_to_spill)
{
    uint8_t buffer[4 * BLOCK_SIZE];
    for (la_ssize_t count; (count = archive_read_data(self->library, buffer, sizeof buffer)) != 0;
         left -= (uint64_t)count) {
        if (count < 0 || (uint64_t)count > left)
            return fail_archive(self);
        if (copy_to_spill)
            PFMT_TRY(
                pfmt_spill_append(self->spill, (pfmt_bytes){buffer, (size_t)count}, self->error));
    }
    return left == 0 ? PFMT_OK : fail_archive(self);
}

/*
 * An uncompressed member is read in place. libarchive does not promise that it has consumed exactly
 * the member's header at this point, so the offset is confirmed by comparing the member's first
 * bytes from libarchive with the bytes in the file.
 */
static pfmt_status locate_stored_member(reader *self, pfmt_member *member)
{
    member->place = (pfmt_place){self->input, self->part.offset +
                                                  (uint64_t)archive_filter_bytes(self->library, 0)};
    PFMT_TRY(
        pfmt_input_require_size(self->input, member->place.offset + member->size, self->error));
    uint8_t given[PROBE_SIZE], found[PROBE_SIZE];
    const size_t size = pfmt_min(PROBE_SIZE, member->size);
    PFMT_TRY(pfmt_place_read(member->place, (pfmt_extent){0, size}, found, self->error));
    if (size > 0 && (archive_read_data(self->library, given, size) != (la_ssize_t)size ||
                     memcmp(given, found, size) != 0))
        return fail_archive(self);
    if (!self->is_zip || self->mode != PFMT_ARCHIVE_CHECKED)
        return PFMT_OK;
    /* Zip members can overlap, so even reading them in place counts against the budget. */
    PFMT_TRY(pfmt_spill_charge(self->spill, member->size, self->error));
    return drain(self, member->size - size, false);
}

/* A compressed file does not state its expanded size, so each piece is charged as it arrives. */
static pfmt_status decompress_stream(reader *self, pfmt_member *member)
{
    uint8_t buffer[4 * BLOCK_SIZE];
    member->place = pfmt_spill_end(self->spill);
    for (la_ssize_t count; (count = archive_read_data(self->library, buffer, sizeof buffer)) != 0;
         member->size += (uint64_t)count) {
        if (count < 0)
            return fail_archive(self);
        PFMT_TRY(pfmt_spill_charge(self->spill, (uint64_t)count, self->error));
        PFMT_TRY(pfmt_spill_append(self->spill, (pfmt_bytes){buffer, (size_t)count}, self->error));
    }
    return PFMT_OK;
}

static pfmt_status place_member(reader *self, struct archive_entry *entry, pfmt_member *member)
{
    if (self->is_stream)
        return decompress_stream(self, member);
    const bool is_stored = self->is_zip
                               ? strstr(archive_format_name(self->library), "uncompressed") != NULL
                               : !is_filtered(self);
    if (is_stored && archive_entry_sparse_count(entry) == 0)
        return locate_stored_member(self, member);
    PFMT_TRY(pfmt_spill_charge(self->spill, member->size, self->error));
    self->charged_size += member->size;
    member->place = pfmt_spill_end(self->spill);
    return drain(self, member->size, true);
}

static pfmt_member_kind kind_of(struct archive_entry *entry)
{
    if (archive_entry_hardlink(entry))
        return PFMT_MEMBER_HARD_LINK;
    switch (archive_entry_filetype(entry)) {
    case AE_IFREG:
        return PFMT_MEMBER_FILE;
    case AE_IFDIR:
        return PFMT_MEMBER_FOLDER;
    case AE_IFLNK:
        return PFMT_MEMBER_SYMBOLIC_LINK;
    default:
        return PFMT_MEMBER_SPECIAL;
    }
}

static pfmt_status add_member(reader *self, struct archive_entry *entry)
{
    pfmt_archive *archive = self->archive;
    const char *name = archive_entry_pathname(entry), *target = archive_entry_hardlink(entry);
    if (!name || archive_entry_size(entry) < 0)
        return fail_archive(self);
    if (archive->count == PFMT_MAX_MEMBERS || archive->names.total_size > MAX_TOTAL_NAME_SIZE)
        return pfmt_fail(self->error, PFMT_ERR_LIMIT,
                         "the archive has more than %d members, or 16 MiB of names",
                         PFMT_MAX_MEMBERS);
    if (!target)
        target = archive_entry_symlink(entry);
    pfmt_member *member = PFMT_APPEND(archive->members, archive->count);
    if (member)
        *member = (pfmt_member){pfmt_arena_copy(&archive->names, name), kind_of(entry),
                                target ? pfmt_arena_copy(&archive->names, target) : "",
                                archive_entry_perm(entry) & S_IXUSR,
                                .size = (uint64_t)archive_entry_size(entry)};
    if (!member)
        return pfmt_fail_memory(self->error);
    pfmt_status status = member->name && member->target ? PFMT_OK : pfmt_fail_memory(self->error);
    if (status == PFMT_OK && member->kind == PFMT_MEMBER_FILE && self->mode != PFMT_ARCHIVE_NAMES)
        status = pfmt_error_about(self->error, place_member(self, entry, member), "member",
                                  member->name);
    archive->count -= status != PFMT_OK;
    return status;
}

/*
 * For a filter that is not built in, libarchive returns a warning and would run an external
 * program. So only ARCHIVE_OK is accepted.
 */
static bool configure(const reader *self)
{
    struct archive *library = self->library;
    if (self->is_zip)
        return archive_read_support_format_zip_seekable(library) == ARCHIVE_OK &&
               (self->mode == PFMT_ARCHIVE_CHECKED ||
                archive_read_set_options(library, "zip:ignorecrc32") == ARCHIVE_OK);
    /* A checksum stands at the end of a stream, so that is read on past the end of its tar. */
    const bool reads_on = !self->is_stream && self->has_compressed_start;
    return (self->is_stream ? archive_read_support_format_raw(library)
                            : archive_read_support_format_tar(library)) == ARCHIVE_OK &&
           (!reads_on ||
            archive_read_set_options(library, "tar:read_concatenated_archives") == ARCHIVE_OK) &&
           archive_read_support_filter_zstd(library) == ARCHIVE_OK &&
           archive_read_support_filter_xz(library) == ARCHIVE_OK &&
           archive_read_support_filter_lzma(library) == ARCHIVE_OK &&
           archive_read_support_filter_lz4(library) == ARCHIVE_OK &&
           archive_read_support_filter_bzip2(library) == ARCHIVE_OK;
}

static pfmt_status start(reader *self)
{
    if (!configure(self))
        return pfmt_fail_hint(self->error, PFMT_ERR_UNSUPPORTED, "extract it first",
                              "this system's libarchive cannot read such archives");
    archive_read_set_seek_callback(self->library, seek);
    if (archive_read_open2(self->library, self, NULL, read_block, skip, NULL) == ARCHIVE_OK &&
        (!self->is_stream || archive_filter_count(self->library) > 1))
        return PFMT_OK;
    PFMT_TRY(self->read_status);
    if (self->is_zip)
        return pfmt_fail_flaw(self->error, PFMT_FLAW_TRUNCATED, "download or copy it again",
                              "the zip is cut short: the directory at its end is missing");
    if (self->is_stream && self->has_compressed_start)
        return pfmt_fail(self->error, PFMT_ERR_MALFORMED,
                         "its compressed data is damaged or cut short");
    return pfmt_fail_hint(self->error, PFMT_ERR_UNKNOWN_FORMAT, "extract or decompress it first",
                          "its start is damaged, or it is compressed in an unknown way");
}

static pfmt_status read_members(reader *self)
{
    PFMT_TRY(start(self));
    for (;;) {
        struct archive_entry *entry;
        const int result = archive_read_next_header(self->library, &entry);
        if (result == ARCHIVE_EOF)
            return self->read_status;
        PFMT_TRY(result >= ARCHIVE_WARN ? charge_headers(self) : fail_archive(self));
        PFMT_TRY(add_member(self, entry));
    }
}

static pfmt_status read_with_libarchive(reader *self)
{
    self->library = archive_read_new();
    self->position = self->charged_size = 0;
    pfmt_job_begin_stage(self->job, "opening", self->input->size);

    /* libarchive converts names to the thread's locale, and drops names that it cannot convert. */
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    locale_t previous = uselocale(utf8);
    const pfmt_status status = self->library ? read_members(self) : pfmt_fail_memory(self->error);
    archive_read_free(self->library);
    uselocale(previous);
    if (utf8)
        freelocale(utf8);
    return status;
}

/* Data inflated before a failure is kept as a member too, because joblib would load that data. */
static pfmt_status read_zlib(const reader *self)
{
    const pfmt_place start = pfmt_spill_end(self->spill);
    const pfmt_status status = pfmt_zlib_expand(self->input, self->spill, self->job, self->error);
    if (status != PFMT_OK && status != PFMT_ERR_MALFORMED)
        return status;
    pfmt_member *member = PFMT_APPEND(self->archive->members, self->archive->count);
    if (!member)
        return pfmt_fail_memory(self->error);
    *member = (pfmt_member){"", PFMT_MEMBER_FILE, "", .place = start,
                            .size = pfmt_spill_end(self->spill).offset - start.offset};
    return status;
}

/* The single member is named after the file, without the compression suffix. */
static pfmt_status read_stream(reader *self)
{
    pfmt_archive *archive = self->archive;
    const char *file_name = (const char *)pfmt_path_name(self->input->path).data;
    const char *name = pfmt_arena_format(&archive->names, "%.*s",
                                         (int)pfmt_name_length_uncompressed(file_name), file_name);
    self->is_stream = archive->is_stream = true;
    pfmt_status status = name ? read_zlib(self) : pfmt_fail_memory(self->error);
    if (status == PFMT_ERR_UNKNOWN_FORMAT)
        status = read_with_libarchive(self);
    if (archive->count > 0)
        archive->members->name = name;
    return status;
}

/* Loaders differ on which of two zips they open, so a file may hold only one. */
static pfmt_status read_zip(reader *self, bool may_have_prefix)
{
    pfmt_zip_place zip;
    self->archive->is_zip = self->is_zip = true;
    PFMT_TRY(pfmt_zip_find(&zip, self->input, self->error));
    if (zip.extent.size > 0)
        self->part = zip.extent;
    PFMT_TRY(read_with_libarchive(self));
    if (zip.is_ambiguous || (zip.extent.offset > 0 && !may_have_prefix))
        return pfmt_fail_flaw(self->error, PFMT_FLAW_STRAY_BYTES, "",
                              "another zip, or the start of one, comes before the zip at byte "
                              "%" PRIu64,
                              zip.extent.offset);
    return PFMT_OK;
}

pfmt_status pfmt_archive_read_inner_zip(pfmt_archive *archive, const pfmt_input *input,
                                        pfmt_archive_mode mode, pfmt_spill *spill, pfmt_job *job,
                                        pfmt_error *error)
{
    reader self = {archive, input, mode, spill, job, .part = {0, input->size}, .error = error};
    *archive = (pfmt_archive){0};
    return read_zip(&self, true);
}

pfmt_status pfmt_archive_read(pfmt_archive *archive, const pfmt_input *input,
                              pfmt_archive_mode mode, pfmt_spill *spill, pfmt_job *job,
                              pfmt_error *error)
{
    uint8_t start[TAR_MAGIC_OFFSET + 8];
    reader self = {archive, input, mode, spill, job, .part = {0, input->size}, .error = error};
    *archive = (pfmt_archive){0};
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    if (pfmt_is_zip((pfmt_bytes){start, sizeof start}))
        return read_zip(&self, false);
    self.has_compressed_start = pfmt_is_compressed((pfmt_bytes){start, sizeof start});
    if (pfmt_bytes_start_with((pfmt_bytes){start, sizeof start}, PFMT_GZIP_SIGNATURE))
        PFMT_TRY(pfmt_inflater_new(&self.gzip, input, error));
    const pfmt_status status = read_with_libarchive(&self);
    pfmt_inflater_free(self.gzip);
    self.gzip = NULL;
    /* Content that starts with a block of zeros reads as a tar that is empty or damaged. */
    const bool is_no_tar =
        status == PFMT_ERR_UNKNOWN_FORMAT ||
        ((!status || status == PFMT_ERR_MALFORMED) && archive->names.total_size == 0);
    return is_no_tar && !pfmt_is_tar((pfmt_bytes){start, sizeof start}) ? read_stream(&self)
                                                                        : status;
}

void pfmt_archive_release(pfmt_archive *archive)
{
    free(archive->members);
    pfmt_arena_release(&archive->names);
    *archive = (pfmt_archive){0};
}

pfmt_status pfmt_member_target(char name[static PFMT_MAX_PATH_SIZE + 1], const pfmt_member *link,
                               pfmt_error *error)
{
    return pfmt_path_resolve(name, link->kind == PFMT_MEMBER_HARD_LINK ? "" : link->name,
                             link->target, error);
}

const pfmt_member *pfmt_archive_find(const pfmt_archive *zip, const char *pattern)
{
    for (size_t index = 0; zip->is_zip && index < zip->count; index++)
        if (zip->members[index].kind == PFMT_MEMBER_FILE &&
            fnmatch(pattern, zip->members[index].name, FNM_PATHNAME | FNM_CASEFOLD) == 0)
            return &zip->members[index];
    return NULL;
}
