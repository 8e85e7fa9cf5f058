#include "review/common/payload_view.h"

/* Skips the files of an ONNX model that are stored with their tensors cut out. */
static pfmt_status list_files(pfmt_payload_view *view, const pfmt_contents *contents,
                              pfmt_error *error)
{
    for (size_t index = 0; index < contents->file_count; index++) {
        const pfmt_stored_file *file = &contents->files[index];
        const pfmt_tree_entry entry = {file->info.path, file->info.path,
                                       .state.st_size = (off_t)file->info.size,
                                       .place = {&view->payload, file->offset}};
        if (file->tensor_count == 0)
            PFMT_TRY(pfmt_tree_add(&view->tree, entry, error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_payload_view_open(pfmt_payload_view *view, pfmt_reader *reader, pfmt_error *error)
{
    view->access = pfmt_untrusted(reader);
    view->payload = pfmt_payload_as_input(&view->access);
    PFMT_TRY(
        pfmt_error_locate(error, pfmt_reader_check_expansion(reader, error), view->payload.path));
    PFMT_TRY(pfmt_payload_verify(view->access, error));
    return list_files(view, pfmt_reader_contents(reader), error);
}

static pfmt_status load_tables(pfmt_values *values, pfmt_arena *arena, pfmt_error *error)
{
    pfmt_quantizer *quantizer = &values->quantizer;
    const pfmt_tensor_parts parts = pfmt_tensor_parts_of(&values->tensor, &quantizer->quantization);
    const pfmt_extent tables = pfmt_tensor_tables(&parts);
    void *bytes = pfmt_arena_allocate(arena, tables.size, 1);
    if (!bytes)
        return pfmt_fail_memory(error);
    pfmt_quantizer_use_tables(quantizer, &parts, bytes);
    return pfmt_place_read(values->place, tables, bytes, error);
}

pfmt_status pfmt_payload_view_add_tensors(pfmt_payload_view *view, const pfmt_reader *reader,
                                          pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(reader);
    for (size_t index = 0; index < contents->tensor_count; index++) {
        const pfmt_stored_tensor *stored = &contents->tensors[index];
        const pfmt_tensor *tensor = &stored->info.tensor;
        pfmt_values values = {*tensor,
                              {&view->payload, stored->extent.offset},
                              stored->info.encoding,
                              stored->owner != index,
                              {pfmt_tensor_kernels_for(pfmt_reader_job(reader)->cpu), tensor->dtype,
                               pfmt_tensor_view(tensor), stored->quantization},
                              stored->plan,
                              .part = stored->info.part};
        if (stored->info.file)
            continue;
        if (values.is_tied && stored->owner < view->list.count &&
            view->list.items[stored->owner].place.offset == values.place.offset)
            values.quantizer = view->list.items[stored->owner].quantizer;
        else if (stored->quantization.bits)
            PFMT_TRY(load_tables(&values, &view->list.tables, error));
        PFMT_TRY(pfmt_value_list_add(&view->list, values, error));
    }
    return PFMT_OK;
}

void pfmt_payload_view_drop_scales(pfmt_payload_view *view)
{
    for (size_t index = 0; index < view->list.count; index++) {
        pfmt_quantizer *quantizer = &view->list.items[index].quantizer;
        quantizer->row_exponents = quantizer->column_exponents = NULL;
    }
}

/* A stored ONNX file, as runs of stored bytes separated by gaps where its tensors belong. */
typedef struct {
    pfmt_input input;
    const pfmt_input *payload;
    size_t run_count;
    struct {
        pfmt_extent place; /* in the file with its gaps */
        uint64_t source;   /* in the payload */
    } runs[];
} gapped_file;

/* The first run that ends past the offset, or else the last one. */
static size_t find_run(const gapped_file *file, uint64_t offset)
{
    return pfmt_extent_search(file->runs, file->run_count - 1, sizeof *file->runs, offset);
}

static pfmt_status read_gapped(const pfmt_input *input, pfmt_extent extent, void *bytes,
                               pfmt_error *error)
{
    const gapped_file *file = input->context;
    memset(bytes, 0, extent.size);
    for (size_t at = find_run(file, extent.offset);
         at < file->run_count && file->runs[at].place.offset < pfmt_extent_end(extent); at++) {
        const pfmt_extent shared = pfmt_extent_overlap(extent, file->runs[at].place);
        const uint64_t source =
            file->runs[at].source + (shared.offset - file->runs[at].place.offset);
        if (shared.size > 0)
            PFMT_TRY(pfmt_input_read(file->payload, (pfmt_extent){source, shared.size},
                                     (uint8_t *)bytes + (shared.offset - extent.offset), error));
    }
    return PFMT_OK;
}

static const pfmt_input_kind gapped_kind = {read_gapped};

bool pfmt_payload_is_cut_out(pfmt_place place, uint64_t size)
{
    if (!place.input || place.input->kind != &gapped_kind)
        return false;
    const gapped_file *file = place.input->context;
    const uint64_t offset = place.input->start + place.offset;
    const size_t next = find_run(file, offset);
    return size > 0 && next > 0 && offset == pfmt_extent_end(file->runs[next - 1].place) &&
           offset + size == file->runs[next].place.offset;
}

static pfmt_status add_gapped_file(pfmt_payload_view *view, const pfmt_stored_file *stored,
                                   const pfmt_stored_tensor *tensors, pfmt_error *error)
{
    gapped_file *file = pfmt_arena_allocate(
        &view->list.tables, 1, sizeof *file + (stored->tensor_count + 1) * sizeof *file->runs);
    uint64_t copied = 0, inserted = 0;
    if (!file)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index <= stored->tensor_count; index++) {
        const uint64_t splice_offset =
            index < stored->tensor_count ? tensors[index].file_offset : stored->info.size;
        file->runs[index].place = (pfmt_extent){copied + inserted, splice_offset - copied};
        file->runs[index].source = stored->offset + copied;
        copied = splice_offset;
        inserted += index < stored->tensor_count ? tensors[index].info.tensor.size : 0;
    }
    file->input = pfmt_input_of_kind(&gapped_kind, file, copied + inserted, view->payload.path);
    file->payload = &view->payload;
    file->run_count = stored->tensor_count + 1;
    return pfmt_tree_add(&view->tree,
                         (pfmt_tree_entry){stored->info.path, stored->info.path,
                                           .state.st_size = (off_t)file->input.size,
                                           .place = {&file->input}},
                         error);
}

pfmt_status pfmt_payload_view_add_graphs(pfmt_payload_view *view, const pfmt_reader *reader,
                                         pfmt_error *error)
{
    const pfmt_contents *contents = pfmt_reader_contents(reader);
    for (const pfmt_stored_file *file = contents->files;
         file < PFMT_END_OF(contents->files, contents->file_count); file++)
        if (file->tensor_count > 0)
            PFMT_TRY(add_gapped_file(view, file, contents->tensors + file->first_tensor, error));
    return PFMT_OK;
}

pfmt_status pfmt_payload_list_parts(pfmt_name_set *names, const pfmt_reader *reader,
                                    pfmt_error *error)
{
    const pfmt_part_info *part;
    for (size_t index = 0; (part = pfmt_reader_part(reader, index)); index++)
        PFMT_TRY(pfmt_name_set_add(names, part->path, error));
    return PFMT_OK;
}

void pfmt_payload_view_release(pfmt_payload_view *view)
{
    pfmt_value_list_release(&view->list);
    pfmt_tree_release(&view->tree);
}
