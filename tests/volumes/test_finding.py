from formats.dicom_files import DATA, NORMAL, siemens_mosaic
from formats.samples import volume
from PIL import Image

import eaad_formats
from eaad.volumes.finding import volumes_in


def test_slices_and_mosaics_make_one_volume_and_figures_none(tmp_path):
    for name, mode, count in (("bmp", "L", 8), ("few", "L", 3), ("figures", "RGB", 9)):
        (tmp_path / name).mkdir()
        for z in range(count):
            Image.new(mode, (4, 4)).save(tmp_path / name / f"{z}.bmp")
    (tmp_path / "fmri").mkdir()
    for time in range(2):
        siemens_mosaic(tmp_path / f"fmri/{time}", DATA.T[:7], NORMAL)
    eaad_formats.write(tmp_path / "recon", volume(), format="tiff-slices")
    eaad_formats.write(tmp_path / "recon/raw.h5", volume())
    found = {
        path.relative_to(tmp_path).as_posix() for each in tmp_path.iterdir() for path in volumes_in(each)
    }
    assert found == {"bmp", "fmri", "recon", "recon/raw.h5"}
