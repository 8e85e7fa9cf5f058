#include "core/container/in_place.h"

#include "core/base/path.h"
#include "core/container/frame.h"
#include "core/container/header.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define PIECE_SIZE (16 * PFMT_KIB)
#define SAMPLE_COUNT 256
#define SAMPLE_SIZE 128

/* What a transfer puts in front, such as the headers of an answer. Any .pdm is larger. */
#define MAX_PREAMBLE_SIZE 1024

#define ADDED_HINT "write the model alone with -o, or drop those bytes with --force"

/* Tapes, disks and text transfers fill up a file with these bytes. */
static bool is_padding_byte(uint8_t byte)
{
    return byte == 0 || byte == 0xff || byte == 0x1a || byte == '\n' || byte == '\r' || byte == ' ';
}

static pfmt_status holds_padding(bool *is_padding, const pfmt_input *file, pfmt_extent tail,
                                 pfmt_error *error)
{
    uint8_t bytes[PIECE_SIZE];
    *is_padding = true;
    for (uint64_t index = 0; *is_padding && index * sizeof bytes < tail.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(tail, sizeof bytes, index);
        PFMT_TRY(pfmt_input_read(file, piece, bytes, error));
        for (size_t at = 0; at < piece.size; at++)
            *is_padding &= is_padding_byte(bytes[at]);
    }
    return PFMT_OK;
}

typedef enum {
    ENDS_UNKNOWN,
    ENDS_WITH_THIS_MODEL,
    ENDS_WITH_ANOTHER
} ending;

/* Bytes that were inserted into the last metadata make it unreadable, but its header is still last.
 */
static pfmt_status compare_last_header(ending *found, const pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_input *file = &reader->copies->stored;
    uint8_t own[PFMT_HEADERS_SIZE], last[PFMT_HEADER_SIZE];
    const pfmt_extent place = {pfmt_max(file->size, sizeof last) - sizeof last, sizeof last};
    PFMT_TRY(pfmt_input_read_padded(file, place, last, error));
    pfmt_header_write(own, &(pfmt_header){PFMT_FORMAT_VERSION, reader->envelope.size});
    *found = memcmp(last, own, sizeof last) == 0 ? ENDS_WITH_THIS_MODEL : ENDS_UNKNOWN;
    return PFMT_OK;
}

static pfmt_status find_ending(ending *found, pfmt_reader *reader, pfmt_error *error)
{
    pfmt_envelope last;
    const pfmt_status status =
        pfmt_frame_recover(&last, reader->copies, PFMT_BACK, &reader->job, error);
    *found = strcmp(last.id.text, reader->envelope.id.text) == 0 ? ENDS_WITH_THIS_MODEL
                                                                 : ENDS_WITH_ANOTHER;
    pfmt_envelope_release(&last);
    if (status == PFMT_OK || status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED)
        return status;
    return compare_last_header(found, reader, error);
}

static pfmt_status check_nothing_appended(pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_copy *own = reader->copies;
    const uint64_t size = own->stored.size, published_size = reader->manifest.layout.size;
    ending last;
    PFMT_TRY(find_ending(&last, reader, error));
    if (last == ENDS_WITH_ANOTHER && size != published_size)
        return pfmt_fail_hint(
            error, PFMT_ERR_USAGE, ADDED_HINT,
            "another .pdm follows the model, and a repair in place would lose it");
    /* The model's end has moved to the file's end, so any added bytes lie within the model. */
    if (last == ENDS_WITH_THIS_MODEL && (reader->has_damaged_metadata || size == published_size))
        return PFMT_OK;

    const int64_t moved = own->shift_count ? own->shifts[own->shift_count - 1].distance : 0;
    const uint64_t end = pfmt_min(published_size + (uint64_t)moved, size);
    bool is_padding;
    PFMT_TRY(holds_padding(&is_padding, &own->stored, (pfmt_extent){end, size - end}, error));
    return is_padding ? PFMT_OK
                      : pfmt_fail_hint(error, PFMT_ERR_USAGE, ADDED_HINT,
                                       "%" PRIu64 " bytes of other data follow the model, and a "
                                       "repair in place would lose them",
                                       size - end);
}

pfmt_status pfmt_in_place_check_nothing_added(pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_copy *own = reader->copies;
    const int64_t before = own->shift_count ? own->shifts[0].distance : 0;
    if (reader->has_fragment)
        return PFMT_OK;
    if (before > MAX_PREAMBLE_SIZE)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, ADDED_HINT,
                              "%" PRId64 " bytes of other data come before the model, and a repair "
                              "in place would lose them",
                              before);
    return check_nothing_appended(reader, error);
}

/* A file without metadata of its own may be something else altogether, which must not be lost. */
static pfmt_status check_resemblance(const pfmt_reader *reader, const pfmt_input *published,
                                     pfmt_error *error)
{
    const uint64_t size = pfmt_min(published->size, reader->input.size);
    for (uint64_t index = 0; size >= SAMPLE_SIZE && index < SAMPLE_COUNT; index++) {
        const pfmt_extent place = {(size - SAMPLE_SIZE) / SAMPLE_COUNT * index, SAMPLE_SIZE};
        uint8_t found[SAMPLE_SIZE], wanted[SAMPLE_SIZE];
        PFMT_TRY(pfmt_copy_read(reader->copies, place, found, error));
        PFMT_TRY(pfmt_input_read(published, place, wanted, error));
        if (!pfmt_is_uniform(found, sizeof found) && memcmp(found, wanted, sizeof found) == 0)
            return PFMT_OK;
    }
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          "to get the model from the copies alone, name another output",
                          "nothing in this file shows that it is the model of the other copies, so "
                          "it is not replaced");
}

int pfmt_open_for_mending(const char *path, mode_t mode)
{
    int descriptor = open(path, O_WRONLY | O_CLOEXEC | O_NOFOLLOW);
    if (descriptor < 0 && errno == EACCES && chmod(path, mode | S_IWUSR) == 0) {
        descriptor = open(path, O_WRONLY | O_CLOEXEC | O_NOFOLLOW);
        chmod(path, mode);
    }
    return descriptor;
}

/* A bad sector reads as zeros, and is mended only by a write, so such a file is written whole. */
static pfmt_status write_differences(const pfmt_output *damaged, const pfmt_copy *own,
                                     const pfmt_input *published, pfmt_error *error)
{
    const pfmt_extent whole = {0, published->size};
    uint8_t found[PIECE_SIZE], wanted[PIECE_SIZE];
    for (uint64_t index = 0; index * PIECE_SIZE < whole.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(whole, PIECE_SIZE, index);
        PFMT_TRY(pfmt_input_read(published, piece, wanted, error));
        PFMT_TRY(pfmt_input_read_padded(&own->stored, piece, found, error));
        if (own->unreadable_size > 0 || memcmp(found, wanted, piece.size) != 0)
            PFMT_TRY(pfmt_output_write(damaged, piece, wanted, error));
    }
    PFMT_TRY(pfmt_output_truncate(damaged, whole.size, error));
    return fsync(damaged->descriptor) == 0 ? PFMT_OK
                                           : pfmt_fail_errno(error, "write", damaged->path);
}

/*
 * Other hard links can be reached only by writing into the damaged file, which is not atomic. So
 * the repaired file holds the name meanwhile, and a kill leaves a good file there. The damaged file
 * waits under the name `spare`, and takes its name back once it is mended.
 */
static pfmt_status mend_linked_file(const pfmt_reader *reader, pfmt_output *repaired,
                                    const pfmt_input *published, const char *spare,
                                    pfmt_error *error)
{
    const char *path = repaired->path;
    const pfmt_output damaged = {
        repaired->path,
        .descriptor = pfmt_open_for_mending(path, reader->input.opened.st_mode & ALLPERMS)};
    if (damaged.descriptor < 0)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "let its owner repair it, or use -o",
                              "it has other hard links, and you may not write to it");
    pfmt_status status = link(path, spare) == 0 ? pfmt_output_commit(repaired, error)
                                                : pfmt_fail_errno(error, "link", path);
    if (status == PFMT_OK) {
        status = write_differences(&damaged, reader->copies, published, error);
        if (status != PFMT_OK)
            pfmt_error_add_context(error, "it is repaired, but its other hard links are not");
    }
    if (status == PFMT_OK && rename(spare, path) != 0)
        status = pfmt_fail_errno(error, "link", path);
    unlink(spare);
    close(damaged.descriptor);
    return status;
}

pfmt_status pfmt_in_place_commit(const pfmt_reader *reader, pfmt_output *repaired,
                                 pfmt_error *error)
{
    const pfmt_input *damaged = &reader->input;
    const pfmt_input published = pfmt_output_as_input(repaired, reader->manifest.layout.size);
    if (reader->has_lent_metadata)
        PFMT_TRY(check_resemblance(reader, &published, error));
    if (!pfmt_is_same_file(repaired->path, &damaged->opened))
        return pfmt_fail(error, PFMT_ERR_IO, "another file has taken its place meanwhile");
    PFMT_TRY(pfmt_input_check_unchanged(damaged, &damaged->opened, error));
    if (damaged->opened.st_nlink <= 1)
        return pfmt_output_commit(repaired, error);

    char *folder = pfmt_path_parent(repaired->path);
    char *spare = folder ? pfmt_path_temporary(folder) : NULL;
    const pfmt_status status = spare ? mend_linked_file(reader, repaired, &published, spare, error)
                                     : pfmt_fail_memory(error);
    free(spare);
    free(folder);
    return status;
}
