#include "review/diff/file_bytes.h"

#include "model/formats/companions.h"

#define BLOCK_SIZE (64 * PFMT_KIB)

pfmt_status pfmt_inputs_equal(bool *are_equal, const pfmt_input inputs[2], pfmt_job *job,
                              pfmt_error *error)
{
    uint8_t blocks[2][BLOCK_SIZE];
    *are_equal = inputs[0].size == inputs[1].size;
    pfmt_job_begin_stage(job, "comparing", inputs[0].size);
    for (uint64_t index = 0; *are_equal && index * BLOCK_SIZE < inputs[0].size; index++) {
        const pfmt_extent part =
            pfmt_extent_piece((pfmt_extent){0, inputs[0].size}, BLOCK_SIZE, index);
        for (int side = 0; side < 2; side++)
            PFMT_TRY(pfmt_input_read(&inputs[side], part, blocks[side], error));
        *are_equal = memcmp(blocks[0], blocks[1], part.size) == 0;
        PFMT_TRY(pfmt_job_advance(job, part.size, error));
    }
    return PFMT_OK;
}

/* If the files are equal and `references` is not NULL, adds the names that they refer to. */
static pfmt_status compare_files(bool *are_equal, pfmt_name_set *references,
                                 const pfmt_tree *const trees[2], const char *const names[2],
                                 pfmt_job *job, pfmt_error *error)
{
    const pfmt_tree_entry *entries[] = {pfmt_tree_find(trees[0], names[0]),
                                        pfmt_tree_find(trees[1], names[1])};
    pfmt_input inputs[2] = {0};
    *are_equal = !entries[0] && !entries[1];
    if (!entries[0] || !entries[1])
        return PFMT_OK;
    pfmt_status status = PFMT_OK;
    for (int side = 0; status == PFMT_OK && side < 2; side++)
        status = pfmt_tree_open(&inputs[side], entries[side], error);
    if (status == PFMT_OK)
        status = pfmt_inputs_equal(are_equal, inputs, job, error);
    *are_equal &= status == PFMT_OK;
    if (*are_equal && references)
        status = pfmt_companions_list(references, &inputs[0], names[0], error);
    pfmt_input_close(&inputs[1]);
    pfmt_input_close(&inputs[0]);
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

pfmt_status pfmt_files_equal(bool *are_equal, const pfmt_tree *const trees[2],
                             const char *const names[2], pfmt_job *job, pfmt_error *error)
{
    pfmt_name_set references = {0};
    pfmt_status status = compare_files(are_equal, &references, trees, names, job, error);
    for (size_t index = 0; status == PFMT_OK && *are_equal && index < references.count; index++) {
        const char *const shards[] = {references.names[index], references.names[index]};
        status = compare_files(are_equal, NULL, trees, shards, job, error);
    }
    pfmt_name_set_release(&references);
    return status;
}
