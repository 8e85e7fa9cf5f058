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

static pfmt_extent extent_after(pfmt_extent previous, uint64_t size)
{
    return (pfmt_extent){pfmt_extent_end(previous), size};
}

pfmt_layout pfmt_layout_make(const pfmt_interleaver *interleaver, uint64_t envelope_size)
{
    const pfmt_interleaver metadata = pfmt_metadata_interleaver(envelope_size);
    const uint64_t end_size = PFMT_HEADERS_SIZE + pfmt_metadata_size(&metadata);
    const uint64_t checks_size =
        (interleaver->data_rows + interleaver->parity_rows) * PFMT_ROW_CHECKSUM_SIZE;

    pfmt_layout layout = {.interleaver = *interleaver,
                          .chunk_size = PFMT_CHUNK_ROWS * interleaver->row_size};
    layout.front.size = pfmt_round_up(end_size + checks_size, PFMT_ALIGNMENT) - checks_size;
    layout.checks[0] = extent_after(layout.front, checks_size);
    layout.data = extent_after(layout.checks[0], interleaver->data_rows * interleaver->row_size);
    layout.parity = extent_after(layout.data, interleaver->parity_rows * interleaver->row_size);
    layout.checks[1] = extent_after(layout.parity, checks_size);
    layout.back = extent_after(layout.checks[1], end_size);
    layout.size = pfmt_extent_end(layout.back);

    layout.data_chunks = pfmt_divide_up(layout.data.size, layout.chunk_size);
    layout.parity_chunks = pfmt_divide_up(layout.parity.size, layout.chunk_size);
    layout.check_chunks = pfmt_divide_up(checks_size, layout.chunk_size);
    layout.digest_count = layout.data_chunks + layout.parity_chunks + layout.check_chunks;
    layout.chunk_count = layout.digest_count + layout.check_chunks;
    return layout;
}

pfmt_extent pfmt_layout_chunk(const pfmt_layout *layout, uint64_t chunk)
{
    if (chunk < layout->data_chunks)
        return pfmt_extent_piece(layout->data, layout->chunk_size, chunk);
    chunk -= layout->data_chunks;
    if (chunk < layout->parity_chunks)
        return pfmt_extent_piece(layout->parity, layout->chunk_size, chunk);
    chunk -= layout->parity_chunks;
    return pfmt_extent_piece(layout->checks[chunk / layout->check_chunks], layout->chunk_size,
                             chunk % layout->check_chunks);
}

pfmt_extent pfmt_layout_group(const pfmt_layout *layout, uint64_t group)
{
    const pfmt_group rows = pfmt_interleaver_group(&layout->interleaver, group);
    return (pfmt_extent){rows.first_row * layout->interleaver.row_size,
                         rows.data_rows * layout->interleaver.row_size};
}
