/* A core's side of the bus, for MMC_READ and MMC_WRITE. It prints each write.
 * As in the gateware, the build hash reads 0 from the key until the words end in their own CRC-32. */
#include <stdint.h>
#include <stdio.h>

typedef struct {
    uint32_t words[8192];
    uint32_t hash_address, key_address;
    long damaged_word; /* counted from 0; -1 for none */
    long taken;
    uint32_t crc, hash;
} mock_core;

static uint32_t mock_read(uintptr_t base, uint32_t address)
{
    return ((mock_core *)base)->words[address / 4];
}

static void mock_write(uintptr_t base, uint32_t address, uint32_t word)
{
    mock_core *core = (mock_core *)base;
    uint32_t *hash = &core->words[core->hash_address / 4];
    int bit;
    printf("%lu %lu\n", (unsigned long)address, (unsigned long)word);
    if (address == core->key_address) {
        core->crc = 0xFFFFFFFFu;
        core->taken = 0;
        *hash = 0;
        return;
    }
    word ^= (uint32_t)(core->taken++ == core->damaged_word);
    *hash = word == ~core->crc ? core->hash : 0;
    core->crc ^= word;
    for (bit = 0; bit < 32; bit++)
        core->crc = core->crc >> 1 ^ (core->crc & 1u ? 0xEDB88320u : 0u);
}
