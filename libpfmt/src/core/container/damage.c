/* The record of damage, and which tensors and files are lost to it. */
#include "core/container/reader_state.h"

#include <inttypes.h>
#include <stdio.h>

#define NAMES_SHOWN 4

pfmt_damage pfmt_reader_damage(const pfmt_reader *reader)
{
    const uint64_t published_size = reader->manifest.layout.size;
    const uint64_t size = reader->copies->file.size, common_size = pfmt_min(published_size, size);
    /* Another thread may be adding to both counts, so the smaller one is read first. */
    const uint64_t lost_chunks = reader->lost_chunks, damaged_chunks = reader->damaged_chunks;
    pfmt_damage damage = {
        .metadata = reader->has_damaged_metadata,
        .repaired_chunks = damaged_chunks - pfmt_min(lost_chunks, damaged_chunks),
        .lost_chunks = lost_chunks,
        .redundancy_chunks = reader->redundancy_chunks,
        .missing_bytes = published_size - common_size,
        .extra_bytes = size - common_size,
        .shifts = reader->shifts,
        .unreadable_bytes = reader->copies->unreadable_size,
    };
    if (reader->manifest.model.sealed)
        pfmt_seal_name_damage(&damage, reader);
    damage.found = damage.file_count || damage.metadata || damaged_chunks || lost_chunks ||
                   damage.redundancy_chunks || published_size != size || damage.unreadable_bytes;
    return damage;
}

void pfmt_reader_mark_damaged(pfmt_reader *reader, uint64_t chunk)
{
    uint8_t fine = PFMT_CHUNK_FINE;
    if (!atomic_compare_exchange_strong(&reader->chunk_states[chunk], &fine, PFMT_CHUNK_DAMAGED))
        return;
    if (chunk < reader->manifest.layout.data_chunks)
        reader->damaged_chunks++;
    else
        reader->redundancy_chunks++;
}

bool pfmt_chunks_reach(const pfmt_reader *reader, pfmt_extent chunks, pfmt_chunk_state state)
{
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++)
        if (reader->chunk_states[chunk] >= state)
            return true;
    return false;
}

/* Builds a phrase such as: the tensors "a", "b" and 3 more. */
typedef struct {
    size_t count;
    char names[NAMES_SHOWN * 84];
    char phrase[NAMES_SHOWN * 84 + 64];
} name_list;

static void add_name(name_list *list, const char *name)
{
    const size_t used = strlen(list->names);
    if (list->count++ < NAMES_SHOWN)
        snprintf(list->names + used, sizeof list->names - used, "%s\"%.78s\"", used ? ", " : "",
                 name);
}

static const char *phrase_of(name_list *list, const char *noun)
{
    if (list->count > NAMES_SHOWN)
        snprintf(list->phrase, sizeof list->phrase, "the %ss %s and %zu more", noun, list->names,
                 list->count - NAMES_SHOWN);
    else if (list->count > 0)
        snprintf(list->phrase, sizeof list->phrase, "the %s%s %s", noun, list->count > 1 ? "s" : "",
                 list->names);
    return list->phrase;
}

/* Marks as lost the rows that the decoder did not clear, or all of them if none is suspect. */
static void mark_rows(pfmt_reader *reader, pfmt_extent rows, const pfmt_patch *patch)
{
    bool has_suspects = false;
    for (uint64_t row = rows.offset; patch && row < pfmt_extent_end(rows); row++)
        has_suspects |= pfmt_patch_row_state(patch, row) == PFMT_ROW_SUSPECT;
    for (uint64_t row = rows.offset; row < pfmt_extent_end(rows); row++)
        if (!has_suspects || pfmt_patch_row_state(patch, row) == PFMT_ROW_SUSPECT ||
            pfmt_patch_row_state(patch, row) == PFMT_ROW_NOT_DECODED)
            reader->mender.lost_rows[row / 8] |= (uint8_t)(1U << row % 8);
}

void pfmt_reader_mark_lost(pfmt_reader *reader, uint64_t chunk, const pfmt_patch *patch)
{
    const pfmt_extent rows = pfmt_layout_rows(&reader->manifest.layout, chunk);
    if (!reader->manifest.layout.index)
        mark_rows(reader, rows, patch);
    reader->mender.undecodable |= !patch || !pfmt_patch_is_consistent(patch, rows);
    reader->chunk_states[chunk] = PFMT_CHUNK_LOST;
    reader->lost_chunks++;
}

/* A compressed chunk is lost as a whole, wherever the damage lies in it. */
static bool has_lost_rows(const pfmt_reader *reader, pfmt_extent extent)
{
    if (reader->manifest.layout.index && extent.size > 0) {
        const pfmt_extent chunks = pfmt_layout_chunks_of(&reader->manifest.layout, extent);
        return pfmt_chunks_reach(reader, chunks, PFMT_CHUNK_LOST);
    }
    const size_t row_size = reader->manifest.layout.interleaver.row_size;
    const uint64_t end = extent.size ? pfmt_divide_up(pfmt_extent_end(extent), row_size) : 0;
    for (uint64_t row = extent.offset / row_size; row < end; row++)
        if (reader->mender.lost_rows[row / 8] >> row % 8 & 1)
            return true;
    return false;
}

/* Says what has happened to the file, if that is known, as the start of a sentence. */
static void describe_cause(char *cause, size_t size, const pfmt_reader *reader)
{
    const pfmt_damage damage = pfmt_reader_damage(reader);
    *cause = '\0';
    if (reader->mishap == PFMT_MISHAP_CONVERSION)
        snprintf(cause, size, PFMT_CONVERSION_CAUSE "; ");
    else if (reader->mishap == PFMT_MISHAP_SPLICE)
        snprintf(cause, size,
                 "it starts as one signed file and ends as another, as when a download is resumed "
                 "after a new release; ");
    else if (reader->mender.undecodable && damage.unreadable_bytes)
        snprintf(cause, size, "the disk cannot read %" PRIu64 " of its bytes; ",
                 damage.unreadable_bytes);
    else if (reader->mender.undecodable && damage.file_count)
        snprintf(cause, size, "%s; ", damage.files);
    else if (reader->mender.undecodable && damage.missing_bytes && !damage.shifts)
        snprintf(cause, size, "the last %" PRIu64 " of its %" PRIu64 " bytes are missing; ",
                 damage.missing_bytes, reader->manifest.layout.size);
}

pfmt_status pfmt_reader_fail_lost(pfmt_reader *reader, pfmt_error *error)
{
    const pfmt_contents *contents = &reader->manifest.contents;
    name_list tensors = {0}, files = {0};
    for (size_t index = 0; index < contents->tensor_count; index++) {
        pfmt_stored_tensor *stored = &contents->tensors[index];
        stored->info.lost = has_lost_rows(reader, stored->extent);
        if (stored->info.lost)
            add_name(&tensors, stored->info.tensor.name);
    }
    for (size_t index = 0; index < contents->file_count; index++) {
        pfmt_stored_file *file = &contents->files[index];
        file->info.lost = has_lost_rows(reader, (pfmt_extent){file->offset, file->info.size});
        if (file->info.lost)
            add_name(&files, file->info.path);
    }

    char cause[400];
    const bool is_damage = reader->mender.undecodable || reader->mishap != PFMT_MISHAP_UNKNOWN;
    describe_cause(cause, sizeof cause, reader);
    return pfmt_fail_hint(
        error, is_damage ? PFMT_ERR_UNREPAIRABLE : PFMT_ERR_TAMPERED,
        reader->mishap == PFMT_MISHAP_CONVERSION ? PFMT_CONVERSION_HINT
        : is_damage ? "download the file again, or name another copy with `pfmt repair "
                      "--from`; that copy may be damaged too"
                    : "",
        "%s%s hit %s%s%s%s", cause,
        is_damage ? "damage beyond repair" : "a validly coded change, made after signing,",
        phrase_of(&files, "file"), files.count && tensors.count ? ", and " : "",
        phrase_of(&tensors, "tensor"),
        files.count || tensors.count ? "" : "the padding of the payload");
}
