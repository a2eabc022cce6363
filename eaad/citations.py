"""The publications behind each method and step. A DOI is given only where it has been confirmed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Citation:
    authors: tuple[str, ...]
    """Each as "Surname, I."."""
    year: int | None
    title: str
    journal: str
    """Or the conference or the publisher, with any volume and pages."""
    doi: str | None = None

    @property
    def short(self) -> str:
        """As within a sentence: "Perona and Malik, 1990"."""
        names = [author.partition(",")[0] for author in self.authors]
        return f"{' and '.join(names) if len(names) < 3 else f'{names[0]} et al.'}, {self.year or 'n.d.'}"

    @property
    def url(self) -> str | None:
        return self.doi and f"https://doi.org/{self.doi}"

    def __str__(self) -> str:
        """As in a list of references, without the DOI."""
        *others, last = self.authors
        names = f"{', '.join(others)} and {last}" if others else last
        return f"{names} ({self.year or 'n.d.'}). {self.title}. {self.journal}."


def _cite(authors: str, year: int | None, title: str, journal: str, doi: str | None = None) -> Citation:
    return Citation(tuple(authors.split("; ")), year, title, journal, doi)


CITATIONS: dict[str, Citation] = {
    "aja-fernandez-2006": _cite(
        "Aja-Fernández, S.; Alberola-López, C.",
        2006,
        "On the estimation of the coefficient of variation for anisotropic diffusion speckle filtering",
        "IEEE Transactions on Image Processing 15(9), 2694–2701",
    ),
    "aja-fernandez-2006-qilv": _cite(
        "Aja-Fernández, S.; San José Estépar, R.; Alberola-López, C.; Westin, C.-F.",
        2006,
        "Image quality assessment based on local variance",
        "Conference of the IEEE Engineering in Medicine and Biology Society, 4815–4818",
        "10.1109/IEMBS.2006.259516",
    ),
    "bartlett-1947": _cite(
        "Bartlett, M. S.", 1947, "The use of transformations", "Biometrics 3(1), 39–52", "10.2307/3001536"
    ),
    "catte-1992": _cite(
        "Catté, F.; Lions, P.-L.; Morel, J.-M.; Coll, T.",
        1992,
        "Image selective smoothing and edge detection by nonlinear diffusion",
        "SIAM Journal on Numerical Analysis 29(1), 182–193",
        "10.1137/0729012",
    ),
    "constantinides-1997": _cite(
        "Constantinides, C. D.; Atalar, E.; McVeigh, E. R.",
        1997,
        "Signal-to-noise measurements in magnitude images from NMR phased arrays",
        "Magnetic Resonance in Medicine 38(5), 852–857",
        "10.1002/mrm.1910380524",
    ),
    "duan-1983": _cite(
        "Duan, N.",
        1983,
        "Smearing estimate: a nonparametric retransformation method",
        "Journal of the American Statistical Association 78(383), 605–610",
        "10.1080/01621459.1983.10478017",
    ),
    "gavish-2014": _cite(
        "Gavish, M.; Donoho, D. L.",
        2014,
        "The optimal hard threshold for singular values is 4/√3",
        "IEEE Transactions on Information Theory 60(8), 5040–5053",
        "10.1109/TIT.2014.2323359",
    ),
    "gilboa-2004": _cite(
        "Gilboa, G.; Sochen, N.; Zeevi, Y. Y.",
        2004,
        "Image enhancement and denoising by complex diffusion processes",
        "IEEE Transactions on Pattern Analysis and Machine Intelligence 26(8), 1020–1036",
    ),
    "gudbjartsson-1995": _cite(
        "Gudbjartsson, H.; Patz, S.",
        1995,
        "The Rician distribution of noisy MRI data",
        "Magnetic Resonance in Medicine 34(6), 910–914",
        "10.1002/mrm.1910340618",
    ),
    "hossain-2010": _cite(
        "Hossain, Z.; Möller, T.",
        2010,
        "Edge aware anisotropic diffusion for 3D scalar data",
        "IEEE Transactions on Visualization and Computer Graphics 16(6)",
        "10.1109/TVCG.2010.147",
    ),
    "hossain-2011": _cite(
        "Hossain, Z.",
        2011,
        "Edge aware anisotropic diffusion for 3D scalar data on regular lattices",
        "Master's thesis, Simon Fraser University",
    ),
    "koay-2006": _cite(
        "Koay, C. G.; Basser, P. J.",
        2006,
        "Analytically exact correction scheme for signal extraction from noisy magnitude MR signals",
        "Journal of Magnetic Resonance 179(2), 317–322",
        "10.1016/j.jmr.2006.01.016",
    ),
    "krissian-1997": _cite(
        "Krissian, K.; Malandain, G.; Ayache, N.",
        1997,
        "Directional anisotropic diffusion applied to segmentation of vessels in 3D images",
        "Scale-Space Theory in Computer Vision, 345–348",
        "10.1007/3-540-63167-4_68",
    ),
    "krissian-2009": _cite(
        "Krissian, K.; Aja-Fernández, S.",
        2009,
        "Noise-driven anisotropic diffusion filtering of MRI",
        "IEEE Transactions on Image Processing 18(10), 2265–2274",
        "10.1109/TIP.2009.2025553",
    ),
    "lavialle-2007": _cite(
        "Lavialle, O.; Pop, S.; Germain, C.; Donias, M.; Guillon, S.; Keskes, N.; Berthoumieu, Y.",
        2007,
        "Seismic fault preserving diffusion",
        "Journal of Applied Geophysics 61(2), 132–141",
        "10.1016/j.jappgeo.2006.06.002",
    ),
    "lin-1999": _cite(
        "Lin, Z.; Shi, Q.",
        1999,
        "An anisotropic diffusion PDE for noise reduction and thin edge preservation",
        "International Conference on Image Analysis and Processing",
    ),
    "manjon-2012": _cite(
        "Manjón, J. V.; Coupé, P.; Buades, A.; Collins, D. L.; Robles, M.",
        2012,
        "New methods for MRI denoising based on sparseness and self-similarity",
        "Medical Image Analysis 16(1), 18–27",
    ),
    "manjon-2013": _cite(
        "Manjón, J. V.; Coupé, P.; Concha, L.; Buades, A.; Collins, D. L.; Robles, M.",
        2013,
        "Diffusion weighted image denoising using overcomplete local PCA",
        "PLoS ONE 8(9), e73021",
        "10.1371/journal.pone.0073021",
    ),
    "marchenko-1967": _cite(
        "Marchenko, V. A.; Pastur, L. A.",
        1967,
        "Distribution of eigenvalues for some sets of random matrices",
        "Mathematics of the USSR-Sbornik 1(4), 457–483",
        "10.1070/SM1967v001n04ABEH001994",
    ),
    "marschner-1994": _cite(
        "Marschner, S. R.; Lobb, R. J.",
        1994,
        "An evaluation of reconstruction filters for volume rendering",
        "IEEE Visualization, 100–107",
        "10.1109/VISUAL.1994.346331",
    ),
    "perona-1990": _cite(
        "Perona, P.; Malik, J.",
        1990,
        "Scale-space and edge detection using anisotropic diffusion",
        "IEEE Transactions on Pattern Analysis and Machine Intelligence 12(7), 629–639",
        "10.1109/34.56205",
    ),
    "munch-2009": _cite(
        "Münch, B.; Trtik, P.; Marone, F.; Stampanoni, M.",
        2009,
        "Stripe and ring artifact removal with combined wavelet–Fourier filtering",
        "Optics Express 17(10), 8567–8591",
        "10.1364/OE.17.008567",
    ),
    "sijbers-2004": _cite(
        "Sijbers, J.; Postnov, A.",
        2004,
        "Reduction of ring artefacts in high resolution micro-CT reconstructions",
        "Physics in Medicine and Biology 49(14), N247–N253",
        "10.1088/0031-9155/49/14/N06",
    ),
    "ramani-2008": _cite(
        "Ramani, S.; Blu, T.; Unser, M.",
        2008,
        "Monte-Carlo SURE: a black-box optimization of regularization parameters for "
        "general denoising algorithms",
        "IEEE Transactions on Image Processing 17(9), 1540–1554",
        "10.1109/TIP.2008.2001404",
    ),
    "ronneberger-2015": _cite(
        "Ronneberger, O.; Fischer, P.; Brox, T.",
        2015,
        "U-Net: convolutional networks for biomedical image segmentation",
        "Medical Image Computing and Computer-Assisted Intervention, 234–241",
        "10.1007/978-3-319-24574-4_28",
    ),
    "saha-2001": _cite(
        "Saha, P. K.; Udupa, J. K.",
        2001,
        "Scale-based diffusive image filtering preserving boundary sharpness and fine structures",
        "IEEE Transactions on Medical Imaging 20",
    ),
    "silverstein-1995": _cite(
        "Silverstein, J. W.; Choi, S. I.",
        1995,
        "Analysis of the limiting spectral distribution of large dimensional random matrices",
        "Journal of Multivariate Analysis 54(2), 295–309",
        "10.1006/jmva.1995.1058",
    ),
    "souza-2005": _cite(
        "Souza, A.; Udupa, J. K.; Madabhushi, A.",
        2005,
        "Generalized scale-based image filtering",
        "Proceedings of SPIE, Medical Imaging",
    ),
    "stein-1981": _cite(
        "Stein, C. M.",
        1981,
        "Estimation of the mean of a multivariate normal distribution",
        "The Annals of Statistics 9(6), 1135–1151",
        "10.1214/aos/1176345632",
    ),
    "terebes": _cite(
        "Terebes, R.",
        None,
        "A diffusion approach for oriented volume data denoising",
        "Technical University of Cluj-Napoca",
    ),
    "wang-2004": _cite(
        "Wang, Z.; Bovik, A. C.; Sheikh, H. R.; Simoncelli, E. P.",
        2004,
        "Image quality assessment: from error visibility to structural similarity",
        "IEEE Transactions on Image Processing 13(4), 600–612",
        "10.1109/TIP.2003.819861",
    ),
    "weickert-1998": _cite(
        "Weickert, J.", 1998, "Anisotropic diffusion in image processing", "Teubner, Stuttgart"
    ),
    "weickert-1999": _cite(
        "Weickert, J.",
        1999,
        "Coherence-enhancing diffusion filtering",
        "International Journal of Computer Vision 31(2–3), 111–127",
        "10.1023/A:1008009714131",
    ),
    "yu-2002": _cite(
        "Yu, Y.; Acton, S. T.",
        2002,
        "Speckle reducing anisotropic diffusion",
        "IEEE Transactions on Image Processing 11(11), 1260–1270",
        "10.1109/TIP.2002.804276",
    ),
}

METHODS: dict[str, tuple[str, tuple[str, ...]]] = {
    "eaad": ("edge-aware anisotropic diffusion", ("hossain-2010",)),
    "km": ("directional anisotropic diffusion", ("krissian-1997",)),
    "mean-curvature": ("mean curvature motion", ("hossain-2010",)),
    "perona-malik": ("Perona–Malik diffusion", ("perona-1990",)),
    "catte": ("regularised Perona–Malik diffusion", ("catte-1992",)),
    "thin-edge": ("diffusion that preserves thin edges", ("lin-1999",)),
    "ball-scale": ("ball-scale diffusion", ("saha-2001",)),
    "generalized-scale": ("generalized-scale diffusion", ("souza-2005",)),
    "complex": ("nonlinear complex diffusion", ("gilboa-2004",)),
    "directional": ("directional diffusion in orthogonal planes", ("terebes",)),
    "eed": ("edge-enhancing diffusion", ("weickert-1998",)),
    "ced": ("coherence-enhancing diffusion", ("weickert-1999",)),
    "sfpd": ("seismic fault preserving diffusion", ("lavialle-2007",)),
    "srad": ("speckle reducing anisotropic diffusion", ("yu-2002", "aja-fernandez-2006")),
    "srnrad": ("scalar noise-driven diffusion", ("krissian-2009",)),
    "ornrad": ("oriented noise-driven diffusion", ("krissian-2009",)),
    "dct": ("shrinkage of cosine coefficients in overlapping blocks", ("manjon-2012",)),
    "guided-nlm": ("non-local means guided by cosine shrinkage", ("manjon-2012",)),
    "dct-nlm": ("a learned blend of cosine shrinkage and guided non-local means", ("manjon-2012",)),
    "dct-net": (
        "cosine shrinkage and guided non-local means, corrected by a U-Net",
        ("manjon-2012", "ronneberger-2015"),
    ),
}
"""For each built-in method: what a paper would call it, and its keys in `CITATIONS`."""

STEPS: dict[str, tuple[str, ...]] = {
    "rings": ("sijbers-2004", "munch-2009"),
    "stripes": ("munch-2009",),
    "stabilising the variance": ("bartlett-1947", "duan-1983"),
    "choosing the steps": ("stein-1981", "ramani-2008"),
    "stopping automatically": ("lin-1999",),
    "removing the bias": ("gudbjartsson-1995", "koay-2006"),
    "several coils": ("constantinides-1997",),
    "joint denoising": ("marchenko-1967", "silverstein-1995", "manjon-2013", "gavish-2014"),
    "the BCC lattice": ("hossain-2011",),
    "scores": ("wang-2004", "aja-fernandez-2006-qilv", "souza-2005"),
    "the Marschner–Lobb phantom": ("marschner-1994",),
}
"""The same keys for what is done around a method."""
