//! A buffer and the memory behind it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ash::vk::{self, BufferUsageFlags as Usage, MemoryPropertyFlags as Property};

use super::{Context, Result, failed};

const HOST: Property =
    Property::from_raw(Property::HOST_VISIBLE.as_raw() | Property::HOST_COHERENT.as_raw());

/// Memory types with other properties need features that we do not enable.
const ORDINARY: Property = Property::from_raw(
    HOST.as_raw() | Property::HOST_CACHED.as_raw() | Property::DEVICE_LOCAL.as_raw(),
);

pub struct Buffer {
    context: Arc<Context>,
    pub handle: vk::Buffer,
    /// A multiple of four, and not zero.
    pub size: usize,
    memory: vk::DeviceMemory,
    /// The memory that was allocated for it; none if it was imported.
    pub own_bytes: u64,
    /// Keeps imported memory alive. Fields are dropped after `drop` has freed the import.
    _host: Option<arrow_buffer::Buffer>,
}

impl Buffer {
    /// In the memory that the device reads fastest.
    pub fn on_device(context: &Arc<Context>, size: usize) -> Result<Arc<Self>> {
        Self::allocated(context, size, &[Property::DEVICE_LOCAL, Property::empty()]).map(Arc::new)
    }

    /// In memory that we can write. Without the cache, reading it back would crawl.
    pub fn on_host(context: &Arc<Context>, size: usize) -> Result<Self> {
        Self::allocated(context, size, &[HOST | Property::HOST_CACHED, HOST])
    }

    pub fn holding(context: &Arc<Context>, bytes: &[u8]) -> Result<Arc<Self>> {
        let buffer = Self::on_host(context, bytes.len())?;
        // SAFETY: the buffer is new, so nothing else uses it, and it has room for `bytes`.
        unsafe {
            buffer.with_mapping(|start| start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()))
        }?;
        Ok(buffer.into())
    }

    /// # Safety
    /// The buffer must be [`Buffer::on_host`], filled by a finished batch, and used by nothing else.
    pub unsafe fn read<T: bytemuck::Pod>(&self) -> Result<Vec<T>> {
        // SAFETY: the mapping covers `size` bytes, which the caller says are written and at rest.
        unsafe {
            self.with_mapping(|start| {
                bytemuck::pod_collect_to_vec(std::slice::from_raw_parts(start, self.size))
            })
        }
    }

    /// # Safety
    /// The memory must be visible to the host, and not in use by the device or another thread.
    unsafe fn with_mapping<T>(&self, access: impl FnOnce(*mut u8) -> T) -> Result<T> {
        let device = &self.context.device;
        // SAFETY: the caller vouches for the memory. It is coherent, so it needs no flush.
        unsafe {
            let start = device
                .map_memory(self.memory, 0, vk::WHOLE_SIZE, Default::default())
                .map_err(failed("map memory"))?;
            let result = access(start.cast());
            device.unmap_memory(self.memory);
            Ok(result)
        }
    }

    fn allocated(context: &Arc<Context>, size: usize, choices: &[Property]) -> Result<Self> {
        let usage = Usage::STORAGE_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        let (mut buffer, needs) =
            Self::unbound(context, size, vk::BufferCreateInfo::default().usage(usage))?;
        let kind = choices
            .iter()
            .find_map(|&wanted| memory_type(context, needs.memory_type_bits, wanted, needs.size));
        let kind = kind.ok_or("the device has no memory that is large enough")?;
        buffer.bind(
            &vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(kind),
            0,
        )?;
        buffer.own_bytes = needs.size;
        Ok(buffer)
    }

    /// Lets the device read `host` where it is. `None` if the driver will not, as with many
    /// file mappings.
    pub fn imported(context: &Arc<Context>, host: &arrow_buffer::Buffer) -> Option<Arc<Self>> {
        const HANDLE: vk::ExternalMemoryHandleTypeFlags =
            vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;
        let (alignment, extension) =
            (context.traits.import_alignment?, context.host_import.as_ref()?);
        // The alignment is at most a page, so the widened range lies in pages that `host` is in.
        let offset = host.as_ptr().addr() % alignment;
        let (start, length) = (
            host.as_ptr().wrapping_sub(offset),
            (offset + host.len()).next_multiple_of(alignment) as u64,
        );
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(HANDLE);
        let info =
            vk::BufferCreateInfo::default().usage(Usage::STORAGE_BUFFER).push_next(&mut external);
        let (mut buffer, needs) = Self::unbound(context, host.len(), info).ok()?;
        if !(offset as u64).is_multiple_of(needs.alignment) || offset as u64 + needs.size > length {
            return None;
        }
        let mut allowed = vk::MemoryHostPointerPropertiesEXT::default();
        let ask = extension.fp().get_memory_host_pointer_properties_ext;
        // SAFETY: the extension is enabled, and `start` is aligned and points to mapped memory.
        unsafe { ask(context.device.handle(), HANDLE, start.cast(), &mut allowed) }
            .result()
            .ok()?;
        let kind =
            memory_type(context, needs.memory_type_bits & allowed.memory_type_bits, HOST, length)?;
        // Shaders only read columns, so nothing is written through this pointer.
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default()
            .handle_type(HANDLE)
            .host_pointer(start.cast_mut().cast());
        buffer._host = Some(host.clone());
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(length)
            .memory_type_index(kind)
            .push_next(&mut import);
        buffer.bind(&info, offset as u64).ok().map(|()| buffer.into())
    }

    fn unbound(
        context: &Arc<Context>,
        size: usize,
        info: vk::BufferCreateInfo,
    ) -> Result<(Self, vk::MemoryRequirements)> {
        let size = size.max(1).next_multiple_of(4);
        // SAFETY: the size is not zero, and is within the limits that a segment's length came from.
        let handle = unsafe { context.device.create_buffer(&info.size(size as u64), None) }
            .map_err(failed("create a buffer"))?;
        let buffer = Self {
            context: context.clone(),
            handle,
            size,
            memory: vk::DeviceMemory::null(),
            own_bytes: 0,
            _host: None,
        };
        // SAFETY: the buffer was just created on this device.
        Ok((buffer, unsafe { context.device.get_buffer_memory_requirements(handle) }))
    }

    fn bind(&mut self, info: &vk::MemoryAllocateInfo, offset: u64) -> Result<()> {
        let Context { device, allocations, traits, .. } = &*self.context;
        let memory = if allocations.fetch_add(1, Ordering::Relaxed) < traits.max_allocations {
            // SAFETY: the callers took the type and size from the buffer's requirements.
            unsafe { device.allocate_memory(info, None) }
        } else {
            Err(vk::Result::ERROR_TOO_MANY_OBJECTS)
        };
        self.memory = memory
            .inspect_err(|_| _ = allocations.fetch_sub(1, Ordering::Relaxed))
            .map_err(failed("allocate memory"))?;
        // SAFETY: the callers checked the offset's alignment, and that the buffer fits after it.
        unsafe { device.bind_buffer_memory(self.handle, self.memory, offset) }
            .map_err(failed("bind memory"))
    }
}

/// Drivers list the better of two matching types first.
fn memory_type(context: &Context, allowed: u32, wanted: Property, size: u64) -> Option<u32> {
    let memory = &context.traits.memory;
    (0..memory.memory_type_count).find(|&at| {
        let vk::MemoryType { property_flags, heap_index } = memory.memory_types[at as usize];
        let fits = size <= memory.memory_heaps[heap_index as usize].size;
        allowed >> at & 1 == 1
            && property_flags.contains(wanted)
            && ORDINARY.contains(property_flags)
            && fits
    })
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: a batch that used the buffer held it until its fence. Null memory may be freed.
        unsafe {
            self.context.device.destroy_buffer(self.handle, None);
            self.context.device.free_memory(self.memory, None);
        }
        self.context
            .allocations
            .fetch_sub((self.memory != vk::DeviceMemory::null()).into(), Ordering::Relaxed);
    }
}
