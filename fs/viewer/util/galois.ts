// GF(2⁸) with the modulus x⁸ + x⁴ + x³ + x² + 1. Addition is XOR.

export function multiply(a: number, b: number): number {
    let product = 0;
    for (let bit = 7; bit >= 0; bit--) {
        product = (product << 1) ^ ((product >> 7) * 0x11d) ^ (((b >> bit) & 1) * a);
    }
    return product;
}

/** a × b²⁵⁴, since b²⁵⁵ is 1. */
export function divide(a: number, b: number): number {
    let [quotient, square] = [a, b];
    for (let bit = 1; bit < 8; bit++) {
        square = multiply(square, square);
        quotient = multiply(quotient, square);
    }
    return quotient;
}
