/* The member "seal" of a manifest (spec, "Seals"), and the chunks that follow from it. */
#include "core/container/manifest.h"

#include "core/base/memory.h"
#include "core/container/contents_parser.h"
#include "core/container/strays.h"

pfmt_status pfmt_manifest_read_seal(pfmt_manifest *manifest, pfmt_error *error)
{
    pfmt_seal_terms *seal = &manifest->seal;
    const json_t *json = json_object_get(manifest->json, "seal"), *ignored;
    const pfmt_contents *contents = &manifest->contents;
    json_int_t run;
    int is_folder = false;
    PFMT_TRY(pfmt_json_unpack(json, error, "{s:I, s?b}", "run", &run, "folder", &is_folder));
    PFMT_TRY(pfmt_manifest_list(&ignored, json, "ignored", PFMT_MAX_FILES, error));
    for (size_t index = 0; index < json_array_size(ignored); index++)
        if (!json_is_string(json_array_get(ignored, index)))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "what its seal ignores is not a list of paths");
    if (run < 2 || run > PFMT_CHUNK_ROWS || (run & (run - 1)) != 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a run cannot have %lld rows", run);
    if (contents->file_count == 0 || contents->hardened_count > 0 ||
        pfmt_manifest_requires(manifest->json, PFMT_FEATURE_COMPRESSION))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a seal must be of files, as they are");
    *seal = (pfmt_seal_terms){(unsigned)run, is_folder, json_incref((json_t *)ignored)};
    manifest->model.sealed = true;
    return PFMT_OK;
}

/* Otherwise a repair could write a hook into .git, or a file over the seal. */
static pfmt_status check_names(const pfmt_manifest *manifest, pfmt_error *error)
{
    const pfmt_contents *contents = &manifest->contents;
    for (size_t file = manifest->seal.is_folder ? 0 : 1; file < contents->file_count; file++)
        if (pfmt_seal_overlooks(contents->files[file].info.path))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "a seal cannot cover \"%.200s\"",
                             contents->files[file].info.path);
    return PFMT_OK;
}

pfmt_status pfmt_manifest_cut_seal(pfmt_manifest *manifest, size_t row_size, uint64_t limit,
                                   pfmt_error *error)
{
    const pfmt_contents *contents = &manifest->contents;
    const uint64_t run_size = manifest->seal.run * row_size;
    pfmt_chunk_index *index = &manifest->index;
    size_t count = 0;
    PFMT_TRY(check_names(manifest, error));
    pfmt_chunk_index_release(index);
    PFMT_TRY(PFMT_PUSH(index->starts, count, error, (pfmt_chunk_start){0}));
    for (size_t file = 0; file < contents->file_count; file++) {
        const uint64_t end =
            pfmt_round_up(pfmt_extent_end(contents->items[file].extent), PFMT_ALIGNMENT);
        for (uint64_t at = contents->items[file].extent.offset; at < end; index->count++) {
            if (count > limit)
                return pfmt_fail(error, PFMT_ERR_MALFORMED, "it has the wrong number of digests");
            at = pfmt_min(pfmt_round_up(at + 1, run_size), end);
            PFMT_TRY(PFMT_PUSH(index->starts, count, error, (pfmt_chunk_start){at, at}));
        }
    }
    return PFMT_OK;
}
