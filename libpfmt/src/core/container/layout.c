#include "core/container/layout.h"

pfmt_interleaver pfmt_metadata_interleaver(uint64_t envelope_size)
{
    pfmt_code code;
    pfmt_code_choose(&code, PFMT_CODE_DEFAULT_BLOCK, PFMT_CODE_DEFAULT_RATE);
    return pfmt_interleaver_make(&code, envelope_size,
                                 pfmt_interleaver_fit_rows(&code, envelope_size, PFMT_ROW_UNIT), 0);
}

uint64_t pfmt_metadata_size(const pfmt_interleaver *interleaver)
{
    return (interleaver->data_rows + interleaver->parity_rows) *
           (interleaver->row_size + PFMT_ROW_CHECKSUM_SIZE);
}

pfmt_interleaver pfmt_payload_interleaver(const pfmt_code *code, uint64_t payload_size,
                                          const pfmt_chunk_index *index, size_t row_size,
                                          uint64_t seed)
{
    const uint64_t size = pfmt_coded_size(payload_size, index);
    return index ? pfmt_interleaver_spread(code, size, row_size, seed)
                 : pfmt_interleaver_make(code, size, row_size, seed);
}

static pfmt_extent extent_after(pfmt_extent previous, uint64_t size)
{
    return (pfmt_extent){pfmt_extent_end(previous), size};
}

pfmt_layout pfmt_layout_make(const pfmt_interleaver *interleaver, const pfmt_chunk_index *index,
                             uint64_t envelope_size)
{
    const pfmt_interleaver metadata = pfmt_metadata_interleaver(envelope_size);
    const uint64_t end_size = PFMT_HEADERS_SIZE + pfmt_metadata_size(&metadata);
    const uint64_t checks_size =
        (interleaver->data_rows + interleaver->parity_rows) * PFMT_ROW_CHECKSUM_SIZE;

    pfmt_layout layout = {.interleaver = *interleaver,
                          .index = index,
                          .chunk_size = PFMT_CHUNK_ROWS * interleaver->row_size};
    layout.front.size = pfmt_round_up(end_size + checks_size, PFMT_ALIGNMENT) - checks_size;
    layout.gap = extent_after(layout.front, index ? index->gap : 0);
    layout.checks[0] = extent_after(layout.gap, checks_size);
    layout.data = extent_after(layout.checks[0], interleaver->data_rows * interleaver->row_size);
    layout.parity = extent_after(layout.data, interleaver->parity_rows * interleaver->row_size);
    layout.checks[1] = extent_after(layout.parity, checks_size);
    layout.back = extent_after(layout.checks[1], end_size);
    layout.size = pfmt_extent_end(layout.back);

    layout.data_chunks =
        index ? index->count + 1 : pfmt_divide_up(layout.data.size, layout.chunk_size);
    layout.parity_chunks = pfmt_divide_up(layout.parity.size, layout.chunk_size);
    layout.check_chunks = pfmt_divide_up(checks_size, layout.chunk_size);
    layout.digest_count = layout.data_chunks + layout.parity_chunks + layout.check_chunks;
    layout.chunk_count = layout.digest_count + layout.check_chunks;
    return layout;
}

pfmt_layout pfmt_layout_without_data(const pfmt_layout *layout)
{
    pfmt_layout stored = *layout;
    stored.data.size = 0;
    stored.parity.offset -= layout->data.size;
    stored.checks[1].offset -= layout->data.size;
    stored.back.offset -= layout->data.size;
    stored.size -= layout->data.size;
    return stored;
}

pfmt_extent pfmt_layout_chunk(const pfmt_layout *layout, uint64_t chunk)
{
    if (chunk < layout->data_chunks) {
        const pfmt_extent stored = pfmt_layout_stored(layout, chunk);
        return (pfmt_extent){layout->data.offset + stored.offset, stored.size};
    }
    chunk -= layout->data_chunks;
    if (chunk < layout->parity_chunks)
        return pfmt_extent_piece(layout->parity, layout->chunk_size, chunk);
    chunk -= layout->parity_chunks;
    return pfmt_extent_piece(layout->checks[chunk / layout->check_chunks], layout->chunk_size,
                             chunk % layout->check_chunks);
}

pfmt_extent pfmt_layout_stored(const pfmt_layout *layout, uint64_t chunk)
{
    const pfmt_chunk_index *index = layout->index;
    if (!index)
        return pfmt_extent_piece((pfmt_extent){0, layout->data.size}, layout->chunk_size, chunk);
    if (chunk < index->count)
        return pfmt_chunk_index_stored(index, chunk);
    return (pfmt_extent){index->starts[chunk].stored,
                         layout->data.size - index->starts[chunk].stored};
}

pfmt_extent pfmt_layout_rows(const pfmt_layout *layout, uint64_t chunk)
{
    const pfmt_extent stored = pfmt_layout_stored(layout, chunk);
    const uint64_t first = stored.offset / layout->interleaver.row_size;
    return (pfmt_extent){
        first, pfmt_divide_up(pfmt_extent_end(stored), layout->interleaver.row_size) - first};
}

pfmt_extent pfmt_layout_content(const pfmt_layout *layout, uint64_t chunk)
{
    const pfmt_chunk_index *index = layout->index;
    if (!index)
        return pfmt_layout_stored(layout, chunk);
    return chunk < index->count ? pfmt_chunk_index_content(index, chunk)
                                : (pfmt_extent){index->starts[chunk].content, 0};
}

static uint64_t chunk_at(const pfmt_layout *layout, uint64_t offset)
{
    return layout->index ? pfmt_chunk_index_find(layout->index, offset)
                         : offset / layout->chunk_size;
}

pfmt_extent pfmt_layout_chunks_of(const pfmt_layout *layout, pfmt_extent content)
{
    const uint64_t first = chunk_at(layout, content.offset);
    return (pfmt_extent){first, chunk_at(layout, pfmt_extent_end(content) - 1) + 1 - first};
}

size_t pfmt_layout_largest_chunk(const pfmt_layout *layout, pfmt_extent chunks)
{
    size_t largest = 0;
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++)
        largest = pfmt_max(largest, pfmt_layout_chunk(layout, chunk).size);
    return largest;
}

size_t pfmt_layout_largest_content(const pfmt_layout *layout, pfmt_extent chunks)
{
    size_t largest = 0;
    for (uint64_t chunk = chunks.offset; chunk < pfmt_extent_end(chunks); chunk++)
        largest = pfmt_max(largest, pfmt_layout_content(layout, chunk).size);
    return largest;
}

pfmt_extent pfmt_layout_group(const pfmt_layout *layout, uint64_t group)
{
    const pfmt_group rows = pfmt_interleaver_group(&layout->interleaver, group);
    return (pfmt_extent){rows.first_row * layout->interleaver.row_size,
                         rows.data_rows * layout->interleaver.row_size};
}

uint64_t pfmt_layout_group_of(const pfmt_layout *layout, uint64_t chunk)
{
    return pfmt_interleaver_group_of_row(&layout->interleaver,
                                         pfmt_layout_rows(layout, chunk).offset);
}
