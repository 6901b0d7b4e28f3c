#include "textflag.h"

// XTS with VAES, four blocks to a register and so a whole sector at a time.
//
//	Z0-Z7     the blocks, and scratch until those are loaded
//	Z8-Z15    their tweaks
//	Z16-Z30   the round keys
//	Z31       0x87 in each lane, which x^128 comes to
//	AX, BX    the schedules for the data and for the tweaks
//	DI, SI    dst and src
//	DX, CX    the sector's number, and how many are left

// The shifts that multiply lane n by x^n, and those that give what they push out.
#define LANE(n, bits) DATA shifts<>+(16*n)(SB)/8, $bits; DATA shifts<>+(16*n+8)(SB)/8, $bits

LANE(0, 0); LANE(1, 1); LANE(2, 2); LANE(3, 3)
LANE(4, 64); LANE(5, 63); LANE(6, 62); LANE(7, 61)
GLOBL shifts<>(SB), RODATA|NOPTR, $128

// CARRY finishes a shift of the halves of each lane, given in Z0 the bits that were pushed out of them.
#define CARRY(tweaks) \
	VPCLMULQDQ $0x01, Z31, Z0, Z1; \
	VPSLLDQ    $8, Z0, Z0; \
	VPTERNLOGQ $0x96, Z0, Z1, tweaks

// BY_BYTES multiplies by x^(8n).
#define BY_BYTES(n, from, to) \
	VPSRLDQ    $(16-n), from, Z0; \
	VPCLMULQDQ $0x00, Z31, Z0, Z0; \
	VPSLLDQ    $n, from, to; \
	VPXORQ     Z0, to, to

#define EACH(do) \
	do(0, Z0, Z8); do(1, Z1, Z9); do(2, Z2, Z10); do(3, Z3, Z11); do(4, Z4, Z12); do(5, Z5, Z13); do(6, Z6, Z14); do(7, Z7, Z15)

#define MIDDLE_ROUNDS(do, op) \
	do(op, 1, Z17); do(op, 2, Z18); do(op, 3, Z19); do(op, 4, Z20); do(op, 5, Z21); do(op, 6, Z22); do(op, 7, Z23); \
	do(op, 8, Z24); do(op, 9, Z25); do(op, 10, Z26); do(op, 11, Z27); do(op, 12, Z28); do(op, 13, Z29)

#define OF_KEY(op, round, key) op (16*round)(AX), key
#define OF_TWEAK(op, round, key) op (16*round)(BX), X2, X2
#define OF_BLOCKS(op, round, key) \
	op key, Z0, Z0; op key, Z1, Z1; op key, Z2, Z2; op key, Z3, Z3; op key, Z4, Z4; op key, Z5, Z5; op key, Z6, Z6; op key, Z7, Z7

#define TWEAKS \
	VMOVQ       DX, X2; \
	VPXOR       (BX), X2, X2; \
	MIDDLE_ROUNDS(OF_TWEAK, VAESENC); \
	VAESENCLAST (16*14)(BX), X2, X2; \
	VSHUFI64X2  $0, Z2, Z2, Z2; \
	VPSLLVQ     shifts<>+0(SB), Z2, Z8; \
	VPSRLVQ     shifts<>+64(SB), Z2, Z0; \
	CARRY(Z8); \
	VPSLLQ      $4, Z8, Z9; \
	VPSRLQ      $60, Z8, Z0; \
	CARRY(Z9); \
	BY_BYTES(1, Z8, Z10); BY_BYTES(1, Z9, Z11); \
	BY_BYTES(2, Z8, Z12); BY_BYTES(2, Z9, Z13); \
	BY_BYTES(3, Z8, Z14); BY_BYTES(3, Z9, Z15)

#define LOAD(i, blocks, tweaks) \
	VMOVDQU64  (64*i)(SI), blocks; \
	VPTERNLOGQ $0x96, Z16, tweaks, blocks

#define STORE(i, blocks, tweaks) \
	VPXORQ    tweaks, blocks, blocks; \
	VMOVDQU64 blocks, (64*i)(DI)

#define SECTORS(middle, last) \
	MOVQ         $0x87, R8; \
	VPBROADCASTQ R8, Z31; \
	OF_KEY(VBROADCASTI32X4, 0, Z16); \
	MIDDLE_ROUNDS(OF_KEY, VBROADCASTI32X4); \
	OF_KEY(VBROADCASTI32X4, 14, Z30); \
sector: \
	TWEAKS; \
	EACH(LOAD); \
	MIDDLE_ROUNDS(OF_BLOCKS, middle); \
	OF_BLOCKS(last, 14, Z30); \
	EACH(STORE); \
	ADDQ $512, SI; \
	ADDQ $512, DI; \
	INCQ DX; \
	DECQ CX; \
	JNZ  sector; \
	VZEROUPPER

// func encryptWhole(data, tweak *schedule, dst, src *byte, sector uint64, count int)
TEXT ·encryptWhole(SB), NOSPLIT, $0-48
	MOVQ data+0(FP), AX
	MOVQ tweak+8(FP), BX
	MOVQ dst+16(FP), DI
	MOVQ src+24(FP), SI
	MOVQ sector+32(FP), DX
	MOVQ count+40(FP), CX
	SECTORS(VAESENC, VAESENCLAST)
	RET

// func decryptWhole(data, tweak *schedule, dst, src *byte, sector uint64, count int)
TEXT ·decryptWhole(SB), NOSPLIT, $0-48
	MOVQ data+0(FP), AX
	MOVQ tweak+8(FP), BX
	MOVQ dst+16(FP), DI
	MOVQ src+24(FP), SI
	MOVQ sector+32(FP), DX
	MOVQ count+40(FP), CX
	SECTORS(VAESDEC, VAESDECLAST)
	RET
